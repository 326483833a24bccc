// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "modulation/soft_slicer.h"
#include "support/thread_pool.h"

#include <gnuradio/langevin/detector.h>

#include <complex>
#include <optional>
#include <vector>

namespace gr::langevin {

/// Throws std::invalid_argument if `noise` cannot describe a system of this size.
void check_disturbance(const disturbance& noise, int num_antennas, int num_users);

struct whitened_frame {
    frame data;
    /// The white variance left in `data`; empty if it is still to be estimated.
    std::optional<double> noise_var;
    /// Mean noise per antenna in the caller's units; empty if `data` is in those units.
    std::optional<double> reported_noise_var;
    bool noise_is_estimated;
    /// Null, or the powers [U] of the distortion that `data` still holds.
    const float* distortion;
};

/// Turns a frame under any noise into an equivalent one under white noise.
class whitener
{
public:
    whitener(int num_antennas, const std::vector<constellation>& per_user);

    /// The result is `input` itself if that is white already; otherwise it lasts until the
    /// next call. Channels and vectors that are NaN, infinite or all zero are copied as they are.
    whitened_frame apply(const frame& input, const disturbance& noise, thread_pool& pool);

private:
    int d_num_antennas;
    std::vector<soft_slicer> d_slicers;
    std::vector<std::complex<float>> d_channel;
    std::vector<std::complex<float>> d_received;
    std::vector<float> d_distortion;
};

} // namespace gr::langevin
