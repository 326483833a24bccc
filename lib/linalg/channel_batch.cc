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
// Above 70 dB of SNR, float rounding would pass for evidence against the right answer.
constexpr double least_noise = 1e-7;
constexpr double most_noise = 1e12;

} // namespace

channel_batch::channel_batch(int num_antennas, int num_users)
    : d_num_antennas(num_antennas),
      d_num_users(num_users),
      d_channel(1, 2 * num_antennas * num_users + kernels::row_alignment)
{
}

void channel_batch::load(const frame& input, int channel_index, std::uint64_t seed)
{
    d_positions.clear();
    d_symbols.clear();
    d_energies.clear();
    d_seed = kernels::derive_seed(kernels::derive_seed(seed, input.number), channel_index);

    const int entries = d_num_antennas * d_num_users;
    const auto* channel =
        reinterpret_cast<const float*>(input.channel + std::int64_t{ channel_index } * entries);
    const float largest = kernels::largest_magnitude(channel, 2 * entries);
    if (!std::isnormal(largest))
        return;
    const float scale = std::ldexp(1.0F, -std::ilogb(largest));
    d_scale = scale;
    d_signal_power = kernels::rescale(channel, 2 * entries, scale, d_channel[0]) /
                     static_cast<float>(d_num_antennas);

    d_received.resize(input.num_symbols, 2 * d_num_antennas);
    for (int symbol = 0; symbol < input.num_symbols; ++symbol) {
        const std::int64_t position = vector_position(input, channel_index, symbol);
        const float energy = kernels::rescale(
            reinterpret_cast<const float*>(input.received + position * d_num_antennas),
            2 * d_num_antennas,
            scale,
            d_received[num_vectors()]);
        if (energy > 0 && energy < max_energy) {
            d_positions.push_back(position);
            d_symbols.push_back(symbol);
            d_energies.push_back(energy);
        }
    }
}

void channel_batch::set_noise_var(double noise_var)
{
    d_noise_var = static_cast<float>(std::clamp(
        noise_var * power_scale(), least_noise * d_signal_power, most_noise * d_signal_power));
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
