// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/tree/tree_solver.h"

namespace gr::langevin {

tree_solver::tree_solver(int width, float margin, int slack)
{
    d_beam.slack = slack;
    d_beam.width = width;
    d_beam.margin = margin;
}

void tree_solver::solve(factored_channel& channel,
                        kernels::matrix<float>& levels,
                        statistics& counts)
{
    decide_all(channel, levels);
    for (int vector = 0; vector < levels.rows(); ++vector)
        search(channel, vector, levels[vector]);
    counts.settled_tree += levels.rows();
}

void tree_solver::decide_all(factored_channel& channel, kernels::matrix<float>& levels)
{
    d_results.resize(levels.rows());
    const kernels::search_tree& tree = channel.tree();
    kernels::decide_with_feedback(tree, channel.mmse().means, d_space, levels, d_results.data());
}

bool tree_solver::search(factored_channel& channel, int vector, float* levels)
{
    const kernels::search_tree& tree = channel.tree();
    kernels::search_result& result = d_results[vector];
    if (d_beam.width == 1 ||
        result.gap > kernels::widen_margin(d_beam.margin, result.metric, tree.depth))
        return false;
    result = kernels::search_beam(tree, channel.mmse().means[vector], d_beam, levels);
    return true;
}

} // namespace gr::langevin
