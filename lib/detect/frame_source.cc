// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/frame_source.h"

#include "noise/noise_estimator.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {

void frame_source::load(std::int64_t index,
                        int most,
                        factored_channel& channel,
                        gaussian_posterior& space) const
{
    channel.load(input, antennas, static_cast<int>(index), seed, most, skipped);
    if (channel.num_vectors() == 0)
        return;
    channel.set_noise_var(noise_var * (noise_is_real && !noise_is_estimated ? 2 : 1));
    if (distortion != nullptr)
        channel.whiten(distortion, space);
}

void frame_source::adjust_noise(factored_channel& channel) const
{
    if (!noise_is_estimated)
        return;
    adopt_noise_var(channel, noise_var);
    if (noise_is_real)
        channel.scale_noise(2);
}

bool is_real(const frame& input, int num_antennas, int num_users)
{
    const auto all_real = [](const std::complex<float>* first, std::int64_t count) {
        return std::none_of(
            first, first + count, [](std::complex<float> x) { return std::abs(x.imag()) > 0; });
    };
    const std::int64_t rows = std::int64_t{ input.num_channels } * num_antennas;
    return all_real(input.received, rows * input.num_symbols) &&
           all_real(input.channel, rows * num_users);
}

} // namespace gr::langevin
