// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/langevin/cascade.h"

#include "detect/fitted_constants.h"
#include "detect/model_fit.h"
#include "detect/langevin/preconditioned_annealer.h"
#include "detect/langevin/spectral_annealer.h"
#include "kernels/seeds.h"

#include <algorithm>
#include <limits>

namespace gr::langevin {
namespace {

constexpr float infinity = std::numeric_limits<float>::infinity();

int steps_per_level(const schedule& plan, int round) { return plan.steps_per_level << round; }

float size_allowance(int axes)
{
    return fitted.allowance - fitted.allowance_slope * std::sqrt(static_cast<float>(axes));
}

/// Noise of the assumed level all but never gives such a metric.
bool is_misfit(float metric, int axes) { return metric > 1.5F * static_cast<float>(axes) + 40; }

/// Adopts a candidate that beats the best answer. Returns whether it is as good as the best.
bool offer(open_vector& open, float metric, const float* candidate, int count, float* levels)
{
    // Equal metrics count as agreement, as a channel that lacks rank has many best answers.
    const bool ties = std::abs(metric - open.metric) < 1e-3F * (1 + std::abs(metric) / 8);
    if (!(metric < open.metric))
        return ties;
    std::copy_n(candidate, count, levels);
    open.difficulty -= open.metric < infinity ? open.metric - metric : 0;
    open.metric = metric;
    open.agreeing = ties ? open.agreeing : 0;
    return true;
}

std::unique_ptr<annealer> make_annealer(const schedule& plan)
{
    if (plan.dynamic == "spectral")
        return std::make_unique<spectral_annealer>(plan);
    return std::make_unique<preconditioned_annealer>(plan);
}

} // namespace

std::int64_t round_cost(const schedule& plan, int round)
{
    return std::int64_t{ plan.trajectories } * plan.levels * steps_per_level(plan, round);
}

cascade::cascade(const schedule& plan)
    : d_plan(plan),
      d_believes(plan.dynamic == "spectral"),
      d_tree(plan.tree_width, static_cast<float>(plan.tree_margin), plan.tree_width / 8),
      d_annealer(make_annealer(plan))
{
}

solver_traits cascade::traits() const
{
    const float reach =
        static_cast<float>(d_plan.tree_margin / 2 + d_plan.confidence) + fitted.reach_offset;
    const kernels::branch_rule rule{ reach,
                                     fitted.reach_slope,
                                     reach - fitted.reach_floor,
                                     fitted.reach_slack,
                                     reach + 4 * fitted.reach_slope,
                                     d_plan.screening ? static_cast<int>(fitted.branches) : 0 };
    return { false, d_believes, !d_believes, !d_believes, rule };
}

void cascade::finish(channel_work& work, vector_view& view, statistics& counts)
{
    const kernels::feedback_result& greedy = work.screened[view.vector()];
    if (d_plan.screening && greedy.settled) {
        ++(greedy.branched ? counts.settled_tree : counts.settled_linear);
        counts.misfit += !d_believes && is_misfit(greedy.metric, view.axes().count) ? 1 : 0;
        return;
    }
    open_vector open = screen(work, view);
    if (open.settled) {
        ++counts.settled_tree;
        counts.misfit += !d_believes && is_misfit(open.metric, view.axes().count) ? 1 : 0;
    } else if (work.deferred) {
        work.open.push_back(open);
    } else {
        while (!open.settled)
            resume(work, view, open, counts);
    }
}

open_vector cascade::screen(channel_work& work, vector_view& view)
{
    const int vector = view.vector();
    if (!d_plan.screening) { // the first answer stands only if the budget allows no round
        if (work.prior != nullptr && work.deferred)
            d_tree.search(work, view);
        work.screened[vector].settled = false;
        return {
            vector, infinity, -infinity, work.screened[vector].metric - work.screened[vector].gap
        };
    }
    const kernels::search_result result = d_tree.search(work, view);
    // A search that never had to drop a close path rarely fails, however poor its fit.
    const float rival = result.rival + size_allowance(view.axes().count) +
                        std::max(0.0F, result.gap - static_cast<float>(d_plan.tree_margin / 2));
    const float difficulty = result.metric - rival;
    return { vector, result.metric, rival, difficulty, 0, 0, !(difficulty > -d_plan.confidence) };
}

void cascade::resume(channel_work& work, vector_view& view, open_vector& open, statistics& counts)
{
    float* const levels = work.levels[open.vector];
    const float before = open.metric;
    counts.trajectory_steps +=
        d_annealer->anneal(view,
                           { steps_per_level(d_plan, open.rounds),
                             kernels::derive_seed(work.channel.seed(open.vector), open.rounds),
                             open.rival - static_cast<float>(d_plan.confidence) },
                           d_found);
    const int count = view.axes().count;
    for (int row = 0; row < d_plan.trajectories; ++row) {
        const float metric = d_found.metrics[row];
        open.agreeing += offer(open, metric, d_found.levels[row], count, levels) ? 1 : 0;
    }
    const bool hopeless = !d_believes && is_hopeless(work, open);
    if (d_plan.screening && open.rounds % 2 == 0 && !hopeless && !is_settled(open))
        search_again(view, open, levels);
    open.settled =
        ++open.rounds == std::min(d_plan.rounds, work.round_limit) || hopeless || is_settled(open);
    counts.settled_langevin += open.settled ? 1 : 0;
    counts.misfit += open.settled && !d_believes && is_misfit(open.metric, count) ? 1 : 0;
    work.screened[open.vector].settled = false;
    if (open.metric < before - 0.01F)
        work.clear[open.vector] = 0;
}

bool cascade::is_hopeless(channel_work& work, const open_vector& open) const
{
    if (work.misfit)
        return chance_fit(work.channel) < telling_chance_fit;
    // A fault that spares most of the frame: after half the rounds, neither this vector fits nor
    // did any other of its channel at first sight.
    const int axes = work.channel.axes().count;
    return 2 * (open.rounds + 1) >= d_plan.rounds && is_misfit(open.metric, axes) &&
           work.screened.size() >= 4 &&
           std::all_of(work.screened.begin(), work.screened.end(), [&](const auto& greedy) {
               return is_misfit(greedy.metric, axes);
           });
}

bool cascade::is_settled(const open_vector& open) const
{
    return open.agreeing >= d_plan.agreement ||
           open.metric < open.rival - d_plan.confidence +
                             fitted.round_evidence * static_cast<float>(open.rounds);
}

void cascade::search_again(vector_view& view, open_vector& open, float* levels)
{
    const int count = view.axes().count;
    d_wide.width = std::min(max_width, d_plan.tree_width << (open.rounds + 2));
    d_wide.slack = d_wide.width / 8;
    d_wide.margin = static_cast<float>(2 * d_plan.tree_margin);
    float* const found = d_found.levels[0];
    const kernels::search_result result =
        kernels::search_beam(view.tree(), view.mean(), d_wide, found);
    offer(open, result.metric, found, count, levels);
    open.rival = std::max(open.rival, result.rival + size_allowance(count));
}

} // namespace gr::langevin
