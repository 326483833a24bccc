// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/tree/tree_solver.h"

namespace gr::langevin {
namespace {

/// An answer this far ahead of all others leaves no doubt worth weighing.
constexpr float clear_lead = 12;
constexpr int widest_record = 128;

} // namespace

tree_solver::tree_solver(int width, float margin, int slack)
{
    d_beam.slack = slack;
    d_beam.width = width;
    d_beam.margin = margin;
}

void tree_solver::finish(channel_work& work, vector_view& view, statistics& counts)
{
    ++counts.settled_tree;
    const kernels::feedback_result& greedy = work.screened[view.vector()];
    const bool one_path =
        (d_beam.width == 1 && view.is_circular()) ||
        greedy.gap > kernels::widen_margin(d_beam.margin, greedy.metric, view.axes().count);
    if (work.prior != nullptr || !one_path)
        search(work, view);
}

kernels::search_result tree_solver::search(channel_work& work, vector_view& view)
{
    const int vector = view.vector();
    d_beam.recording = work.soft && d_beam.width <= widest_record;
    work.recorded = d_beam.recording ? &d_beam : nullptr;
    const kernels::search_result result =
        kernels::search_beam(view.tree(), view.mean(), d_beam, work.levels[vector]);
    work.screened[vector].settled = false;
    work.clear[vector] = std::min(result.gap, result.lead) > clear_lead ? 1 : 0;
    return result;
}

} // namespace gr::langevin
