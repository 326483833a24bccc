// SPDX-License-Identifier: GPL-3.0-or-later
#include "linalg/channel_batch.h"

#include "kernels/rescale.h"
#include "kernels/seeds.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gr::langevin {
namespace {

// A vector 200 dB above its channel is no signal, and its metrics would overflow.
constexpr float max_energy = 1e20F;
// A channel within this factor of 1 is far from the limits of float, and keeps its scale.
constexpr float ordinary_energy = 1e5F;
constexpr int prefetch_distance = 1536;

} // namespace

channel_batch::channel_batch(int num_antennas, int num_users)
    : d_num_antennas(num_antennas),
      d_num_users(num_users),
      d_channel(1, 2 * num_antennas * num_users + kernels::row_alignment)
{
}

void channel_batch::load(const frame& input,
                         int channel_index,
                         std::uint64_t seed,
                         int most,
                         const std::uint8_t* skipped)
{
    d_symbols.clear();
    d_energies.clear();
    d_seed = kernels::derive_seed(kernels::derive_seed(seed, input.number), channel_index);

    const int entries = d_num_antennas * d_num_users;
    const auto* channel =
        reinterpret_cast<const float*>(input.channel + std::int64_t{ channel_index } * entries);
    // Memory is slower than the work on a small channel, so ask for a later one now.
    const int ahead = prefetch_distance / entries;
    if (ahead > 1 && channel_index + ahead < input.num_channels)
        for (std::ptrdiff_t i = 0; i < entries; i += 8)
            __builtin_prefetch(channel + 2 * (std::ptrdiff_t{ ahead } * entries + i));

    float scale = 1;
    float total = kernels::rescale(channel, 2 * entries, scale, d_channel[0]);
    if (!(total > 1 / ordinary_energy && total < ordinary_energy)) {
        const float largest = kernels::largest_magnitude(channel, 2 * entries);
        if (!std::isnormal(largest))
            return;
        scale = std::ldexp(1.0F, -std::ilogb(largest));
        total = kernels::rescale(channel, 2 * entries, scale, d_channel[0]);
    }
    d_scale = scale;
    d_signal_power = total / static_cast<float>(d_num_antennas);
    const float too_strong = max_energy * total / static_cast<float>(entries);

    d_received.resize(std::min(input.num_symbols, most), 2 * d_num_antennas);
    for (int symbol = 0; symbol < input.num_symbols && num_vectors() < most; ++symbol) {
        const std::int64_t position = vector_position(input, channel_index, symbol);
        if (skipped != nullptr && skipped[position] != 0)
            continue;
        const float energy = kernels::rescale(
            reinterpret_cast<const float*>(input.received + position * d_num_antennas),
            2 * d_num_antennas,
            scale,
            d_received[num_vectors()]);
        if (energy > 0 && energy < too_strong) {
            d_symbols.push_back(symbol);
            d_energies.push_back(energy);
        }
    }
    d_received.resize(num_vectors(), 2 * d_num_antennas);
}

void channel_batch::assign(const std::complex<float>* channel,
                           const std::complex<float>* received,
                           int vectors,
                           std::uint64_t seed)
{
    d_seed = seed;
    d_scale = 1;
    d_signal_power = kernels::rescale(reinterpret_cast<const float*>(channel),
                                      2 * d_num_antennas * d_num_users,
                                      1,
                                      d_channel[0]) /
                     static_cast<float>(d_num_antennas);
    d_received.resize(vectors, 2 * d_num_antennas);
    d_symbols.resize(vectors);
    d_energies.resize(vectors);
    for (int v = 0; v < vectors; ++v, received += d_num_antennas) {
        d_symbols[v] = v;
        d_energies[v] = kernels::rescale(
            reinterpret_cast<const float*>(received), 2 * d_num_antennas, 1, d_received[v]);
    }
}

const std::complex<float>* channel_batch::channel() const
{
    return reinterpret_cast<const std::complex<float>*>(d_channel[0]);
}

std::uint64_t channel_batch::seed(int vector) const
{
    return kernels::derive_seed(d_seed, d_symbols[vector]);
}

} // namespace gr::langevin
