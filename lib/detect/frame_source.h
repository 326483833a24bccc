// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/channel_source.h"

namespace gr::langevin {

/// The channels of a frame under white noise.
struct frame_source final : channel_source {
    frame input;
    int antennas = 0;
    std::uint64_t seed = 0;
    double noise_var = 0;
    /// A channel whose samples clearly disagree with `noise_var` then gets a level of its own.
    bool noise_is_estimated = false;
    /// An estimate is the power of the noise. Real samples have all of it on one axis.
    bool noise_is_real = false;
    const float* distortion = nullptr;     ///< [U]
    const std::uint8_t* skipped = nullptr; ///< a flag per position

    std::int64_t num_channels() const override { return input.num_channels; }
    std::int64_t num_vectors() const override { return num_channels() * input.num_symbols; }
    void load(std::int64_t index,
              int most,
              factored_channel& channel,
              gaussian_posterior& space) const override;
    void adjust_noise(factored_channel& channel) const override;
    bool adjusts_noise() const override { return noise_is_estimated; }
};

/// Whether neither the channels nor the samples have imaginary parts.
bool is_real(const frame& input, int num_antennas, int num_users);

} // namespace gr::langevin
