// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/axes.h"
#include "kernels/lanes.h"

#include <cstdint>
#include <vector>

namespace gr::langevin::kernels {

/// A bit of a label that one axis decides alone.
struct axis_bit {
    int place;     ///< among the vector's LLRs
    unsigned ones; ///< has bit p set if it is 1 at the level in position p
};

inline constexpr int most_axis_bits = 4;
inline constexpr int most_axis_levels = 1 << most_axis_bits;

struct axis_labels : std::vector<axis_bit> {
    /// By the word that the axis's bits make, the first one lowest. Only if they name the level.
    std::uint8_t position[most_axis_levels] = {};
    float position_as_float[most_axis_levels] = {};
};
using axis_bits = std::vector<axis_labels>;

/// Where entry (row, column) of a lower triangle stands.
constexpr int packed(int row, int column) { return row * (row + 1) / 2 + column; }

/// Vectors y = H x + z, one in each lane. All values are finite. A user with a zero row is absent.
struct lane_problem {
    const axes* shape;
    const axis_bits* bits;
    const complex_lanes* gram;    ///< the lower triangle of H^H H
    const complex_lanes* matched; ///< H^H y
    float weight;                 ///< 1 / noise variance
    const real_lanes* prior;      ///< [bit], or null
};

/// How a lane came to its answer.
enum class lane_state : std::uint8_t {
    linear,   ///< no other answer came close
    searched, ///< the search found the best answer, or one among very many as good
    misfit,   ///< no answer fits
    in_doubt, ///< the search gave up, and a better answer may exist
    imprecise ///< float cannot invert the system, and the outputs mean nothing
};

struct alignas(64) integer_lanes {
    std::int32_t at[lane_count];
};

/// Null outputs are not computed.
struct lane_answer {
    integer_lanes* points; ///< [U], real position * most_axis_levels + imaginary position
    integer_lanes* states; ///< a lane_state
    real_lanes* doubt;     ///< [U], the probability that the point is wrong
    real_lanes* llr;       ///< [bit], without the bit's own prior
};

} // namespace gr::langevin::kernels
