// SPDX-License-Identifier: GPL-3.0-or-later
#include "coding/open_systems.h"

#include "detect/propagation/propagation_solver.h"
#include "modulation/point_scales.h"

#include <algorithm>

namespace gr::langevin {

open_systems::open_systems(const std::vector<constellation>& per_user)
    : d_users(normalised(per_user)), d_bits(bits_by_axis(d_users))
{
}

bool open_systems::can_propagate() const { return splits_into_axes(d_users); }

const open_systems::sample* open_systems::gram(std::int64_t block) const
{
    const std::vector<sample>& all = d_whitened_gram.empty() ? d_input->gram : d_whitened_gram;
    return &all[block * d_input->num_users * d_input->num_users];
}

void open_systems::load(const systems& input, const known_symbols& blocks, thread_pool& pool)
{
    const int users = input.num_users;
    d_input = &input;
    d_workers.resize(pool.size());
    d_matched = input.matched;
    d_gains = input.gains;
    d_gains.resize(d_matched.size(), 1);
    for (std::size_t at = 0; !input.present.empty() && at < d_gains.size(); at += users)
        for (int user = 0; user < users; ++user)
            d_gains[at + user] *= input.present[user] ? 1.0F : 0.0F;

    d_open.clear();
    for (std::int64_t block = 0; block < input.num_blocks(); ++block)
        for (auto v = input.first_vector[block]; v < input.first_vector[block + 1]; ++v)
            if (input.positions[v] >= 0 &&
                (!blocks.covering || blocks.covering->covers(input.positions[v])))
                d_open.push_back({ block, v });
    d_beliefs.resize(static_cast<int>(input.num_vectors()),
                     kernels::belief_rows * kernels::round_up(2 * users));

    // As noise, the distortion stays when its user is subtracted.
    d_whitened_gram.clear();
    if (input.distortion.empty())
        return;
    d_whitened_gram = input.gram;
    pool.for_each(input.num_blocks(), [&](std::int64_t block, int thread) {
        const std::int64_t first = input.first_vector[block];
        whiten_distortion(&d_whitened_gram[block * users * users],
                          d_matched.data() + first * users,
                          users,
                          static_cast<int>(input.first_vector[block + 1] - first),
                          input.distortion.data(),
                          d_workers[thread].inversion);
    });
}

void open_systems::subtract_known(const open_vector& vector, const known_symbols& blocks)
{
    const std::ptrdiff_t users = d_input->num_users;
    const std::int64_t first = d_input->positions[vector.index] * users;
    sample* gains = &d_gains[vector.index * users];
    auto* __restrict matched = reinterpret_cast<float*>(&d_matched[vector.index * users]);
    for (int user = 0; user < users; ++user) {
        if (!blocks.known[first + user] || gains[user] == 0.0F)
            continue;
        const sample sent = gains[user] * d_users.users()[user].points[blocks.labels[first + user]];
        gains[user] = 0;
        // The user's column is the conjugate of its row.
        const auto* __restrict row =
            reinterpret_cast<const float*>(gram(vector.block) + user * users);
        for (std::ptrdiff_t i = 0; i < 2 * users; i += 2) {
            matched[i] -= sent.real() * row[i] + sent.imag() * row[i + 1];
            matched[i + 1] -= sent.imag() * row[i] - sent.real() * row[i + 1];
        }
    }
}

void open_systems::subtract(const known_symbols& blocks, thread_pool& pool)
{
    const int users = d_input->num_users;
    const auto is_done = [&](const open_vector& vector) {
        const std::uint8_t* known = &blocks.known[d_input->positions[vector.index] * users];
        for (int user = 0; user < users; ++user)
            if (!known[user] && d_gains[vector.index * users + user] != 0.0F)
                return false;
        return true;
    };
    d_open.erase(std::remove_if(d_open.begin(), d_open.end(), is_done), d_open.end());
    constexpr std::size_t batch = 64;
    pool.for_each(static_cast<std::int64_t>((d_open.size() + batch - 1) / batch),
                  [&](std::int64_t group, int) {
                      for (std::size_t i = group * batch;
                           i < std::min(d_open.size(), (group + 1) * batch);
                           ++i)
                          subtract_known(d_open[i], blocks);
                  });
}

void open_systems::propagate(const known_symbols& blocks,
                             const kernels::propagation_plan& plan,
                             float* llr,
                             thread_pool& pool,
                             const deadline& until)
{
    const int users = d_input->num_users;
    constexpr std::int64_t batch = kernels::propagation_batch;
    const auto count = static_cast<std::int64_t>(d_open.size());
    pool.for_each((count + batch - 1) / batch, [&](std::int64_t group, int thread) {
        if (until.passed())
            return;
        kernels::propagated_vector vectors[batch];
        const auto size = static_cast<int>(std::min(batch, count - group * batch));
        for (int i = 0; i < size; ++i) {
            const open_vector& open = d_open[group * batch + i];
            const std::int64_t first_bit = d_input->positions[open.index] * d_users.bits();
            vectors[i].gram = gram(open.block);
            vectors[i].gram_step = users;
            vectors[i].matched = &d_matched[open.index * users];
            vectors[i].gains = &d_gains[open.index * users];
            vectors[i].prior = &blocks.prior[first_bit];
            vectors[i].beliefs = d_beliefs[open.index];
            vectors[i].llr = llr + first_bit;
        }
        kernels::propagate(
            d_users.axes(), d_bits, vectors, size, plan, d_workers[thread].propagation);
    });
}

} // namespace gr::langevin
