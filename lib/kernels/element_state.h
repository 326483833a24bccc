// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/lanes.h"

#include <cstdint>

namespace gr::langevin::kernels {

/// What is known of each user on each element, as [tile][row][user]. The user sends
/// t = gain (x + bend + e): x is a known value or a point of unit mean energy, and e is white.
struct element_state {
    struct constellation {
        int real_levels;
        int imag_levels;
        float unit; ///< half the distance between neighbours
    };

    int tones = 0;
    int users = 0;
    std::vector<constellation> constellations; ///< [user]
    std::vector<real_lanes> frequencies;       ///< [tile], from -1 to 1
    std::vector<float> centres;                ///< [user], of its frequencies

    // What the plan says, less what proved silent, and with decoded data as known values.
    tiled<complex_lanes> known;
    tiled<std::uint16_t> data;

    tiled<complex_lanes> gain;
    std::vector<float> gain_var; ///< [row][user], relative

    bool is_bent = false; ///< otherwise `bend` is 0, whatever it holds
    tiled<complex_lanes> bend;
    std::vector<float> distortion; ///< [row][user], the power of e

    tiled<complex_lanes> matched; ///< H^H y, with the antennas' noise made white

    // Expectation propagation: the Gaussian that stands for t before the other users, and what
    // the samples then say of t.
    tiled<complex_lanes> site_mean;
    tiled<real_lanes> site_var;
    tiled<complex_lanes> seen;
    tiled<real_lanes> seen_var;
    tiled<real_lanes> alone; ///< `seen_var` without other users, over `seen_var`

    // The belief about x.
    tiled<complex_lanes> mean;
    tiled<real_lanes> variance;

    int tiles() const { return tiles_for(tones); }
    int width(int tile) const { return std::min(lane_count, tones - tile * lane_count); }
};

/// Rows of one tile that share a channel and a noise level.
struct element_run {
    int tile;
    int first;
    int last;
    const complex_lanes* gram; ///< [U][U]
    real_lanes weight;         ///< on `gram` and `matched`, for noise of variance 1
};

} // namespace gr::langevin::kernels
