// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <vector>

namespace gr::langevin::kernels {

/// The real unknowns of a vector: axis 2u is user u's real part and 2u + 1 its imaginary part.
/// An axis takes the levels -top, -top + 2, ..., top; a level times `unit` is the amplitude.
/// The arrays are padded like a matrix row, with axes that have the single level 0.
struct axes {
    int count = 0;
    int most_levels = 0;
    std::vector<float> top;
    std::vector<float> unit;           ///< 0 on an axis that carries nothing
    std::vector<float> inverse_energy; ///< 1 / mean squared level; 1 if it carries nothing

    /// A user's axes have one unit, unless one of them carries nothing.
    float user_unit(std::size_t user) const { return std::max(unit[2 * user], unit[2 * user + 1]); }
};

} // namespace gr::langevin::kernels
