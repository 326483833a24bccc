// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <utility>
#include <vector>

namespace gr::langevin {

inline constexpr int max_levels = 16;

/// The geometry of a rectangular constellation of unit mean energy.
struct grid {
    int real_levels;
    int imag_levels;

    /// Half the distance between neighbours.
    double unit() const;
    /// Positions count from 0 at the most negative level.
    std::complex<float> point(int real_position, int imag_position) const;
};

struct named_grid {
    const char* name;
    grid shape;
};
inline constexpr named_grid named_grids[] = { { "bpsk", { 2, 1 } },
                                              { "qpsk", { 2, 2 } },
                                              { "16qam", { 4, 4 } },
                                              { "64qam", { 8, 8 } },
                                              { "256qam", { 16, 16 } } };

struct placement {
    grid shape;
    std::vector<std::pair<int, int>> positions; ///< of each point
    double scale;                               ///< the root of the points' mean energy
};

/// Finds the grid that the points fill, at any scale, or throws std::invalid_argument.
placement place_on_grid(const std::vector<std::complex<float>>& points);

} // namespace gr::langevin
