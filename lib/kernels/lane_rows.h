// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/lanes.h"

// Between a row of values for each vector, and vectors in the lanes.
namespace gr::langevin::kernels {

/// `rows` has one of `count` values for each lane.
void rows_to_lanes(const float* const* rows, int count, real_lanes* lanes);
void lanes_to_rows(const real_lanes* lanes, int count, float* const* rows);

/// A channel [R][U] in each lane, under white noise.
struct lane_channels {
    int antennas = 0;
    int users = 0;
    complex_lanes* channel = nullptr;
    real_lanes weight;  ///< 1 / noise variance; 0 if the channel is far from the scale of float
    real_lanes loudest; ///< the most energy that a vector may have
};

/// Writes the lower triangle of H^H H over the noise variance. That is held from `least` to `most`
/// times the signal's power, before and after it is multiplied by `factor`.
struct noise_level {
    float variance;
    float factor;
    float least;
    float most;
};
void load_lane_channels(const std::complex<float>* const* rows,
                        const noise_level& noise,
                        lane_channels& channels,
                        complex_lanes* gram);

/// Writes H^H y and |y|^2 over the noise variance. Both are 0 for a vector that is all zero, not
/// finite, or far from the scale of its channel. `scratch` is [R].
void match_lane_vectors(const std::complex<float>* const* rows,
                        const lane_channels& channels,
                        complex_lanes* scratch,
                        complex_lanes* matched,
                        real_lanes& energy);

} // namespace gr::langevin::kernels
