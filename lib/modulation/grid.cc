// SPDX-License-Identifier: GPL-3.0-or-later
#include "modulation/grid.h"

#include "support/require.h"

#include <cmath>
#include <set>

namespace gr::langevin {

double grid::unit() const
{
    return std::sqrt(3.0 / (real_levels * real_levels + imag_levels * imag_levels - 2));
}

std::complex<float> grid::point(int real_position, int imag_position) const
{
    return { static_cast<float>(unit() * (2 * real_position + 1 - real_levels)),
             static_cast<float>(unit() * (2 * imag_position + 1 - imag_levels)) };
}

placement place_on_grid(const std::vector<std::complex<float>>& points)
{
    const int count = static_cast<int>(std::min<std::size_t>(points.size(), 1024));
    require(count >= 2 && count <= max_levels * max_levels && (count & (count - 1)) == 0,
            "a constellation needs 2, 4, 8, ... or 256 points, not ",
            points.size());
    double energy = 0;
    for (const auto& point : points)
        energy += std::norm(std::complex<double>(point)) / count;

    for (int real_levels = 1; real_levels <= std::min(count, max_levels); real_levels *= 2) {
        placement placed{ { real_levels, count / real_levels }, {}, std::sqrt(energy) };
        const double spacing = 2 * placed.shape.unit() * placed.scale;
        const auto position = [&](float value, int levels) {
            const double exact = value / spacing + (levels - 1) / 2.0;
            const double whole = std::round(exact);
            const bool fits = std::abs(exact - whole) < 0.01 && whole >= 0 && whole < levels;
            return fits && levels <= max_levels ? static_cast<int>(whole) : -1;
        };
        std::set<std::pair<int, int>> filled;
        for (const auto& point : points) {
            const auto& [real, imag] =
                placed.positions.emplace_back(position(point.real(), real_levels),
                                              position(point.imag(), placed.shape.imag_levels));
            if (real >= 0 && imag >= 0)
                filled.emplace(real, imag);
        }
        if (filled.size() == points.size())
            return placed;
    }
    std::ostringstream message;
    message << "the " << count << " constellation points " << points[0] << ", " << points[1]
            << ", ... do not fill an evenly spaced rectangular grid around zero";
    throw std::invalid_argument(message.str());
}

} // namespace gr::langevin
