// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/lanes/feeds.h"

#include "kernels/lane_problem.h"
#include "kernels/seeds.h"

#include <algorithm>

namespace gr::langevin {
namespace {

using kernels::lane_count;
using sample = std::complex<float>;

/// Over so many symbols a Gram matrix has paid for itself.
constexpr int longest_stretch = 32;

template <typename T>
T parts_of(T whole, T size)
{
    return (whole + size - 1) / size;
}

} // namespace

frame_feed::frame_feed(const frame_source& source, int users) : d_source(source), d_users(users)
{
    const int symbols = source.input.num_symbols;
    // A few channels are cut up further, so that the idle lanes of the last run hardly count.
    const int wanted = std::max(parts_of(symbols, longest_stretch),
                                parts_of(4 * lane_count, source.input.num_channels));
    d_length = parts_of(symbols, std::min(wanted, symbols));
    d_stretches = parts_of(symbols, d_length);
}

std::int64_t frame_feed::num_runs() const
{
    return parts_of<std::int64_t>(d_source.num_channels() * d_stretches, lane_count);
}

void frame_feed::load(std::int64_t run, int step, double noise_factor, lane_input& input) const
{
    const frame& data = d_source.input;
    const std::ptrdiff_t antennas = d_source.antennas;
    const std::ptrdiff_t entries = antennas * d_users;
    const sample* channels[lane_count];
    const sample* vectors[lane_count];
    std::int64_t channel = run * lane_count / d_stretches;
    auto stretch = static_cast<int>(run * lane_count % d_stretches);
    for (int lane = 0; lane < lane_count; ++lane) {
        const int symbol = stretch * d_length + step;
        const bool exists = channel < data.num_channels;
        const std::int64_t position =
            exists && symbol < data.num_symbols ? vector_position(data, channel, symbol) : -1;
        input.channels[lane] = channel;
        input.batch.positions[lane] = position;
        channels[lane] = data.channel + (exists ? channel * entries : 0);
        vectors[lane] = data.received + std::max<std::int64_t>(position, 0) * antennas;
        if (++stretch == d_stretches) {
            stretch = 0;
            ++channel;
        }
    }

    // The lanes read their rows in an order that the processor does not foresee.
    if (step == 0 && channel + lane_count <= data.num_channels && d_stretches == 1)
        for (std::ptrdiff_t i = 0; i < std::min<std::ptrdiff_t>(lane_count * entries, 2048); i += 8)
            __builtin_prefetch(data.channel + channel * entries + i);

    input.memory.resize(entries + antennas + d_users + kernels::packed(d_users, 0));
    kernels::complex_lanes* const received = input.memory.data() + entries;
    kernels::complex_lanes* const matched = received + antennas;
    kernels::complex_lanes* const gram = matched + d_users;
    if (step == 0) {
        input.samples.antennas = d_source.antennas;
        input.samples.users = d_users;
        input.samples.channel = input.memory.data();
        const kernels::noise_level noise{ static_cast<float>(std::min(d_source.noise_var, 1e38)),
                                          static_cast<float>(noise_factor),
                                          static_cast<float>(least_noise),
                                          static_cast<float>(most_noise) };
        kernels::load_lane_channels(channels, noise, input.samples, gram);
    }
    kernels::match_lane_vectors(vectors, input.samples, received, matched, input.energy);
    input.gram = gram;
    input.matched = matched;
    input.weight = 1;
}

void batch_feed::load(std::int64_t run, int, double noise_factor, lane_input& input) const
{
    d_source.load(run, input.batch);
    for (int lane = 0; lane < lane_count; ++lane)
        input.channels[lane] = run * lane_count + lane;
    input.gram = input.batch.gram;
    input.matched = input.batch.matched;
    input.weight = static_cast<float>(1 / noise_factor);
}

void batch_feed::load(std::int64_t index, int, factored_channel& channel, gaussian_posterior&) const
{
    lane_batch batch;
    d_source.load(index / lane_count, batch);
    const auto lane = static_cast<int>(index % lane_count);
    const int users = channel.num_users();
    sample gram[most_lane_users * most_lane_users];
    sample matched[most_lane_users];
    for (int u = 0; u < users; ++u) {
        matched[u] = batch.matched[u].get(lane);
        for (int v = 0; v < u; ++v) {
            gram[u * users + v] = batch.gram[kernels::packed(u, v)].get(lane);
            gram[v * users + u] = std::conj(gram[u * users + v]);
        }
        gram[u * users + u] = batch.gram[kernels::packed(u, u)].re[lane];
    }
    channel.load(gram, matched, batch.positions[lane], kernels::derive_seed(d_seed, index));
}

} // namespace gr::langevin
