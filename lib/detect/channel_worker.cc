// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/channel_worker.h"

#include "detect/solvers.h"

#include <algorithm>

namespace gr::langevin {
namespace {

template <typename T>
T* entry(T* array, std::int64_t position, std::int64_t size)
{
    return array != nullptr ? array + position * size : nullptr;
}

} // namespace

channel_worker::channel_worker(const alphabet& users, const detector_settings& settings)
    : d_users(users),
      d_settings(settings),
      d_solver(make_solver(users, settings)),
      d_linear(dynamic_cast<const linear_solver*>(d_solver.get())),
      d_cascade(dynamic_cast<cascade*>(d_solver.get())),
      d_channel(settings.num_antennas,
                d_linear != nullptr ? circular_axes(users.axes()) : users.axes()),
      d_soft(users)
{
}

noise_evidence channel_worker::survey(const frame& input, int channel, double noise_var)
{
    d_channel.load(input, channel, d_settings.seed);
    return measure_noise(d_channel, noise_var);
}

void channel_worker::open(const frame_job& job, int channel)
{
    d_channel.load(job.input, channel, d_settings.seed);
    if (job.noise_is_estimated && d_channel.batch().num_vectors() > 0)
        adopt_noise_var(d_channel, job.noise_var);
    else
        d_channel.set_noise_var(job.noise_var);
}

void channel_worker::detect(const frame_job& job, int channel)
{
    open(job, channel);
    const int vectors = d_channel.batch().num_vectors();
    counts.invalid += job.input.num_symbols - vectors;
    if (vectors < job.input.num_symbols)
        write_invalid(job, channel);
    if (vectors == 0)
        return;

    const int count = d_users.axes().count;
    d_levels.resize(vectors, count);
    d_solver->solve(d_channel, d_levels, counts);
    prepare_soft_output(job.output);
    for (int vector = 0; vector < vectors; ++vector)
        write(job.output, vector, d_levels[vector]);

    if (d_cascade != nullptr && d_settings.budget > 0)
        for (const open_vector& open : d_cascade->open_vectors())
            waiting.push_back(
                { channel, open, { d_levels[open.vector], d_levels[open.vector] + count } });
}

void channel_worker::resume(const frame_job& job, waiting_vector* first, waiting_vector* last)
{
    open(job, first->channel);
    prepare_soft_output(job.output);
    d_cascade->prepare(d_channel);
    for (; first != last; ++first) {
        const float before = first->search.metric;
        d_cascade->anneal_round(d_channel, first->search, first->levels.data(), counts);
        if (first->search.metric < before)
            write(job.output, first->search.vector, first->levels.data());
    }
}

void channel_worker::prepare_soft_output(const decisions& output)
{
    if (output.llr != nullptr && d_linear == nullptr)
        d_soft.prepare(d_channel);
}

/// Marks all of the channel's vectors; `write` then overwrites the valid ones.
void channel_worker::write_invalid(const frame_job& job, int channel)
{
    const decisions& output = job.output;
    const int users = d_settings.num_users;
    for (int symbol = 0; symbol < job.input.num_symbols; ++symbol) {
        const std::int64_t position = vector_position(job.input, channel, symbol);
        if (output.indices != nullptr)
            std::fill_n(entry(output.indices, position, users), users, 0);
        for (int user = 0; output.symbols != nullptr && user < users; ++user)
            output.symbols[position * users + user] = d_users.users()[user].points[0];
        if (output.llr != nullptr)
            std::fill_n(entry(output.llr, position, d_users.bits()), d_users.bits(), 0.0F);
        if (output.valid != nullptr)
            output.valid[position] = 0;
    }
}

void channel_worker::write(const decisions& output, int vector, const float* levels)
{
    const std::int64_t position = d_channel.batch().position(vector);
    const int users = d_settings.num_users;
    d_users.decide(
        levels, entry(output.indices, position, users), entry(output.symbols, position, users));
    if (output.valid != nullptr)
        output.valid[position] = 1;
    if (output.llr == nullptr)
        return;
    float* const llr = entry(output.llr, position, d_users.bits());
    if (d_linear != nullptr)
        d_soft.from_estimates(levels, d_linear->precisions().data(), llr);
    else
        d_soft.from_search(d_channel, vector, levels, llr);
}

} // namespace gr::langevin
