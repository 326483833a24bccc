// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/model/link_state.h"

namespace gr::langevin {

/// Follows one number over the rows: a slope, a random walk, and jumps where a row allows one. The
/// evidence chooses among variances for each, 0 among them. It keeps its memory.
class course_smoother
{
public:
    struct measurement {
        double value = 0;
        double information = 0; ///< 1 / its variance
        double period = 0;      ///< if not 0, it is known only up to multiples of this
    };

    /// What the number may do, if it does anything.
    struct prior {
        double origin = 0; ///< the time at which it is about 0
        double slope = 0;
        double slope_var = 0;
        double jump_var = 0;
        bool may_walk = true;
        bool jumps_once = false; ///< where the data begin, and not at every pause
        double slope_price = 1;  ///< as a share of the usual one
    };

    /// To be filled, one for each row.
    std::vector<measurement> measurements;

    void smooth(const std::vector<plan_outline::row>& rows, const prior& expected, course& result);

private:
    struct hypothesis {
        double slope;
        double slope_var;
        double walk_var; ///< per FFT length
        double jump_var;
        double price;
    };
    /// The Kalman filter's prediction for a row, and how the measurement corrected it.
    struct prediction {
        double value;
        double variance;
        double covariance; ///< with the slope
        double miss;
        double weight;
    };

    /// Returns the evidence.
    double filter(const std::vector<plan_outline::row>& rows,
                  const prior& expected,
                  const hypothesis& tried);

    std::vector<prediction> d_tried;
    std::vector<prediction> d_best;
    double d_slope = 0;
};

} // namespace gr::langevin
