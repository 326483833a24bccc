// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/model/course_smoother.h"
#include "receiver/ofdm/fft.h"

#include <optional>

namespace gr::langevin {

/// Updates a, and what else each receiving radio does. Each call corrects the samples and the
/// residual alike, and returns the power of the change over the noise.
class antenna_step
{
public:
    /// Oscillators that wander apart.
    double fit_phases(const link_frame& frame, link_state& state);
    /// The mirror images of I/Q imbalance.
    static double fit_images(const link_frame& frame, link_state& state);
    /// Gives each clipped sample the size that the other parts predict, if that is larger.
    double restore_clips(const link_frame& frame, link_state& state);

private:
    course_smoother d_smoother;
    std::optional<fourier_transform> d_transform;
    fourier_transform::signals d_signals;
    fourier_transform::signals d_added;
};

} // namespace gr::langevin
