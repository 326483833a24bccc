// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/channel_solver.h"

#include <vector>

namespace gr::langevin {

/// Zero-forcing (the pseudo-inverse) or unbiased MMSE. Given a prior, MMSE first cancels the
/// other users' expected symbols.
class linear_solver : public channel_solver
{
public:
    /// `wide`: there may be more users than antennas.
    linear_solver(bool zero_forcing, bool wide) : d_zero_forcing(zero_forcing), d_wide(wide) {}

    solver_traits traits() const override { return { true }; }
    void begin(channel_work& work, statistics& counts) override;
    void finish(channel_work& work, vector_view& view, statistics& counts) override;

private:
    bool cancels(const channel_work& work) const
    {
        return work.prior != nullptr && !d_zero_forcing;
    }

    bool d_zero_forcing;
    bool d_wide;
    std::vector<float> d_to_levels;
    std::vector<float> d_precisions;
};

} // namespace gr::langevin
