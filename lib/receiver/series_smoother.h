// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <vector>

namespace gr::langevin {

struct reading {
    double time = 0;
    double value = 0;
    double variance = 0;
};

/// The course of a phase or a log-gain behind noisy readings in order of time: a line whose
/// slope has a zero-mean prior of variance `slope_var`, plus as much random walk and
/// symbol-to-symbol jitter as the readings give evidence for.
std::vector<double> smooth_series(std::vector<reading> readings, double slope_var);

} // namespace gr::langevin
