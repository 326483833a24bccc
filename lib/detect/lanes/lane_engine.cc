// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/lanes/lane_engine.h"

#include "detect/propagation/propagation_solver.h"
#include "detect/work_pace.h"
#include "noise/noise_estimator.h"

#include <algorithm>

namespace gr::langevin {
namespace {

/// A task has about so many batches times users, which makes the clock cheap to read.
constexpr int task_size = 32;

std::int64_t count_of(const std::vector<std::uint8_t>& verdicts, lane_verdict wanted)
{
    // Narrow sums vectorise well.
    constexpr std::size_t stretch = 240;
    std::int64_t total = 0;
    for (std::size_t first = 0; first < verdicts.size(); first += stretch) {
        std::uint8_t count = 0;
        for (std::size_t i = first; i < std::min(verdicts.size(), first + stretch); ++i)
            count += verdicts[i] == wanted ? 1 : 0;
        total += count;
    }
    return total;
}

} // namespace

lane_engine::lane_engine(const alphabet& users,
                         const detector_settings& settings,
                         const thread_pool& pool)
    : d_users(users),
      d_settings(settings),
      d_pool(pool),
      d_possible(settings.num_users <= lane_worker::most_users(settings) &&
                 splits_into_axes(users)),
      d_workers(pool.size())
{
}

statistics lane_engine::detect(lane_feed& feed,
                               const float* prior,
                               const result_arrays& output,
                               double noise_factor,
                               std::vector<std::uint8_t>& written)
{
    const bool reviews = feed.samples() != nullptr && feed.samples()->noise_is_estimated;
    d_verdicts.assign(written.size(), unsettled);
    d_residuals.resize(reviews ? written.size() : 0);
    for (const auto& worker : d_workers)
        if (worker) {
            worker->open_channels.clear();
            worker->cut_short = false;
        }
    const lane_job job{ &feed,
                        prior,
                        &output,
                        noise_factor,
                        d_verdicts.data(),
                        reviews ? d_residuals.data() : nullptr };
    const std::int64_t runs = feed.num_runs();
    const std::int64_t together = std::max(1, task_size / d_settings.num_users / feed.run_length());
    const std::int64_t tasks = (runs + together - 1) / together;
    work_pace pace(output.extras.until, tasks, d_pool.size());
    d_pool.for_each(tasks, [&](std::int64_t task, int thread) {
        auto& worker = d_workers[thread];
        if (!worker)
            worker = std::make_unique<lane_worker>(d_users, d_settings);
        const bool hurried = pace.must_hurry();
        const double began = pace.begin_task();
        for (std::int64_t run = task * together; run < std::min(runs, (task + 1) * together); ++run)
            worker->detect(job, run, hurried);
        pace.note(began);
    });

    statistics counts;
    d_open.clear();
    for (const auto& worker : d_workers)
        if (worker) {
            d_open.insert(d_open.end(), worker->open_channels.begin(), worker->open_channels.end());
            counts.cut_short = counts.cut_short || worker->cut_short;
        }
    if (reviews)
        review_noise(*feed.samples(), noise_factor);
    std::sort(d_open.begin(), d_open.end());
    d_open.erase(std::unique(d_open.begin(), d_open.end()), d_open.end());
    feed.leave_out(d_verdicts.data());

    counts.settled_linear = count_of(d_verdicts, by_linear);
    counts.misfit = count_of(d_verdicts, by_misfit);
    counts.settled_tree = count_of(d_verdicts, by_tree) + counts.misfit;
    counts.unfinished = count_of(d_verdicts, by_deadline);
    std::transform(d_verdicts.begin(), d_verdicts.end(), written.begin(), [](std::uint8_t verdict) {
        return verdict != unsettled ? 1 : 0;
    });
    if (output.decided.valid != nullptr)
        std::copy(written.begin(), written.end(), output.decided.valid);
    return counts;
}

void lane_engine::review_noise(const frame_source& source, double noise_factor)
{
    const frame& input = source.input;
    const double spare = source.antennas - d_settings.num_users;
    for (int channel = 0; channel < input.num_channels; ++channel) {
        noise_evidence own;
        for (int symbol = 0; symbol < input.num_symbols; ++symbol) {
            const std::int64_t position = vector_position(input, channel, symbol);
            if (d_verdicts[position] == unsettled)
                continue;
            own.energy += noise_factor * d_residuals[position].energy;
            own.freedom += std::max(1e-4, spare + d_residuals[position].unexplained);
        }
        if (own.freedom == 0 || agrees_with_noise(own))
            continue;
        for (int symbol = 0; symbol < input.num_symbols; ++symbol)
            d_verdicts[vector_position(input, channel, symbol)] = unsettled;
        d_open.push_back(channel);
    }
}

} // namespace gr::langevin
