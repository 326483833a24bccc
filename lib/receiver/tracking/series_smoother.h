// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <vector>

namespace gr::langevin {

struct reading {
    double time = 0;
    double value = 0;
    double variance = 0;
};

/// A straight line through readings, by weighted least squares.
struct line {
    /// The slope has a zero-mean prior of variance `slope_prior`.
    line(const std::vector<reading>& readings, double slope_prior);

    double at(double time) const { return level + slope * (time - middle); }
    double variance_at(double time) const
    {
        return level_var + slope_var * (time - middle) * (time - middle);
    }

    double middle = 0; ///< the readings' mean time
    double level = 0;  ///< there
    double level_var = 0;
    double slope = 0;
    double slope_var = 0;
};

/// Finds the course of a phase or a log-gain behind noisy readings in order of time: a line,
/// plus as much random walk and symbol-to-symbol jitter as the readings give evidence for.
/// One per thread.
class series_smoother
{
public:
    /// The line's slope has a zero-mean prior of variance `slope_prior`. It changes `readings`.
    void smooth(std::vector<reading>& readings, double slope_prior, std::vector<double>& course);

private:
    std::vector<reading> d_levels;
};

} // namespace gr::langevin
