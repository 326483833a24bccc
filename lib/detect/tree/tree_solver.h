// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/channel_solver.h"
#include "kernels/tree_search.h"

#include <vector>

namespace gr::langevin {

/// K-best search. Width 1 is V-BLAST.
class tree_solver : public channel_solver
{
public:
    /// Paths more than `margin` behind the best are dropped. See kernels::beam for `slack`.
    tree_solver(int width, float margin, int slack = 0);

    void
    solve(factored_channel& channel, kernels::matrix<float>& levels, statistics& counts) override;

    /// Decision feedback for every vector.
    void decide_all(factored_channel& channel, kernels::matrix<float>& levels);
    /// After `decide_all`: searches one vector, unless no second path would ever be kept.
    /// Returns whether it did.
    bool search(factored_channel& channel, int vector, float* levels);

    const kernels::search_result& result(int vector) const { return d_results[vector]; }

private:
    kernels::feedback_space d_space;
    kernels::beam d_beam;
    std::vector<kernels::search_result> d_results;
};

} // namespace gr::langevin
