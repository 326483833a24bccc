// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "modulation/grid.h"

namespace gr::langevin {

/// One of a user's points, as the samples show it.
struct noisy_point {
    std::complex<float> value;
    float variance;
};

/// Whether the points' moments are far from those of the grid. This is quick.
bool contradicts_moments(const std::vector<noisy_point>& points, const grid& stated);
/// The name of a modulation that explains the points far better than the stated one, or null.
const char* likelier_modulation(std::vector<noisy_point> points, const grid& stated);

} // namespace gr::langevin
