// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/channel_solver.h"

#include <vector>

namespace gr::langevin {

/// The axes as a complex linear filter sees them: half of each user's energy on either one.
kernels::axes circular_axes(kernels::axes axes);

/// Zero-forcing (the pseudo-inverse) or unbiased MMSE. The channel must have circular axes.
class linear_solver : public channel_solver
{
public:
    explicit linear_solver(bool zero_forcing) : d_zero_forcing(zero_forcing) {}

    void
    solve(factored_channel& channel, kernels::matrix<float>& levels, statistics& counts) override;

    /// 1 / error variance of each axis in the last `solve`.
    const std::vector<float>& precisions() const { return d_precisions; }

private:
    bool d_zero_forcing;
    kernels::gaussian d_forced;
    std::vector<float> d_gains;
    std::vector<float> d_precisions;
};

} // namespace gr::langevin
