// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/vector_view.h"

#include <gnuradio/langevin/schedule.h>

#include <cmath>
#include <cstdint>

namespace gr::langevin {

struct anneal_request {
    int steps_per_level;
    std::uint64_t seed;
    /// The anneal may stop once it has a metric below this.
    float good_enough;
};

/// A Langevin dynamic.
class annealer
{
public:
    virtual ~annealer() = default;

    /// Leaves each trajectory's answer in `found`; returns the trajectory-steps taken.
    virtual std::int64_t
    anneal(vector_view& view, const anneal_request& request, kernels::scored_points& found) = 0;
};

/// The noise of one level: geometric from the first to the last.
inline double level_sigma(const schedule& plan, int level)
{
    const double progress = plan.levels > 1 ? level / (plan.levels - 1.0) : 1.0;
    return plan.sigma_first * std::pow(plan.sigma_last / plan.sigma_first, progress);
}

} // namespace gr::langevin
