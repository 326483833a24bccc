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
/// Below this chance fit, MMSE's decisions and LLRs are as good as any.
constexpr float futile_chance_fit = 0.2F;

int steps_per_level(const schedule& plan, int round) { return plan.steps_per_level << round; }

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

cascade::cascade(const schedule& plan, int axes)
    : d_plan(plan),
      d_axes(axes),
      d_width(std::min(max_width, axes <= short_vector ? 2 * plan.tree_width : plan.tree_width)),
      d_believes(plan.dynamic == "spectral"),
      d_tree(d_width, static_cast<float>(plan.tree_margin), d_width / 8),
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
        counts.misfit += is_misfit(greedy.metric) ? 1 : 0;
        return;
    }
    if (is_futile(work, view.vector())) {
        work.futile = true;
        ++counts.settled_linear;
        counts.misfit += is_misfit(greedy.metric) ? 1 : 0;
        return;
    }
    open_vector open = screen(work, view);
    open.settled = open.settled || (work.misfit && work.prior == nullptr && d_plan.screening &&
                                    is_hopeless(work, open));
    if (open.settled) {
        ++counts.settled_tree;
        counts.misfit += is_misfit(open.metric) ? 1 : 0;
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
    const float rival = rival_of(result, static_cast<float>(d_plan.tree_margin));
    open_vector open{ vector, result.metric, rival, result.metric - rival };
    if (d_axes <= short_vector && !is_settled(open))
        search_again(view, open, work.levels[vector]);
    work.clear[vector] = open.metric < result.metric ? 0 : work.clear[vector];
    open.settled = is_settled(open);
    return open;
}

float cascade::rival_of(const kernels::search_result& result, float margin) const
{
    // A search that never had to drop a close path rarely fails, however poor its fit.
    return result.rival + fitted.allowance -
           fitted.allowance_slope * std::sqrt(static_cast<float>(d_axes)) +
           std::max(0.0F, result.gap - margin / 2);
}

bool cascade::is_misfit(float metric) const
{
    return !d_believes && metric > misfit_metric(d_axes);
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
    counts.misfit += open.settled && is_misfit(open.metric) ? 1 : 0;
    work.screened[open.vector].settled = false;
    if (open.metric < before - 0.01F)
        work.clear[open.vector] = 0;
}

bool cascade::is_futile(channel_work& work, int vector) const
{
    if (d_believes || !d_plan.screening || work.prior != nullptr)
        return false;
    factored_channel& channel = work.channel;
    if (work.chance < 0) {
        work.chance = chance_fit(channel);
        work.silent = work.chance < telling_chance_fit && lacks_signal(channel);
    }
    if (work.silent || (work.chance > 0 && work.chance < futile_chance_fit))
        return true;
    // What lies outside the span of H tells the noise, however well some answer happens to fit.
    const double spare = channel.spare_antennas();
    if (spare == 0 || !(work.misfit || is_misfit(work.screened[vector].metric)))
        return false;
    const double expected = spare + channel.unexplained();
    const double outside = channel.residual(vector) / channel.noise_var();
    return outside > 2 * expected + 10 && work.chance * expected < 3 * futile_chance_fit * outside;
}

bool cascade::is_hopeless(channel_work& work, const open_vector& open) const
{
    if (work.misfit)
        return chance_fit(work.channel) < telling_chance_fit;
    if (!is_misfit(open.metric))
        return false;
    // A fault that spares most of the frame shows in what lies outside the span of H. Failing
    // that: after half the rounds, no other vector of the channel has fitted at first sight.
    factored_channel& channel = work.channel;
    const double spare = channel.spare_antennas();
    if (spare > 0 && channel.residual(open.vector) / channel.noise_var() >
                         3 * (spare + channel.unexplained()) + 15)
        return true;
    return 2 * (open.rounds + 1) >= d_plan.rounds && work.screened.size() >= 4 &&
           std::all_of(work.screened.begin(), work.screened.end(), [&](const auto& greedy) {
               return is_misfit(greedy.metric);
           });
}

bool cascade::is_settled(const open_vector& open) const
{
    const float evidence =
        d_believes ? open.metric
                   : std::min(open.metric, static_cast<float>(d_axes) + fitted.most_evidence);
    return open.agreeing >= d_plan.agreement ||
           evidence < open.rival - d_plan.confidence +
                          fitted.round_evidence * static_cast<float>(open.rounds);
}

void cascade::search_again(vector_view& view, open_vector& open, float* levels)
{
    const int count = view.axes().count;
    d_wide.width = std::min(max_width, d_width << std::min(14, 2 * ++open.searches));
    d_wide.slack = d_wide.width / 8;
    d_wide.margin = fitted.wide_margin * static_cast<float>(d_plan.tree_margin);
    d_found.levels.resize(d_plan.trajectories, count);
    float* const found = d_found.levels[0];
    const kernels::search_result result =
        kernels::search_beam(view.tree(), view.mean(), d_wide, found);
    offer(open, result.metric, found, count, levels);
    open.rival = std::max(open.rival, rival_of(result, d_wide.margin));
}

} // namespace gr::langevin
