// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/langevin/cascade.h"

#include "detect/langevin/preconditioned_annealer.h"
#include "detect/langevin/spectral_annealer.h"
#include "kernels/seeds.h"

#include <algorithm>
#include <limits>

namespace gr::langevin {
namespace {

constexpr float infinity = std::numeric_limits<float>::infinity();
// A round that finds nothing better makes a better answer this much less likely, as a metric.
constexpr double round_evidence = 5;

int steps_per_level(const schedule& plan, int round) { return plan.steps_per_level << round; }

/// The longer the vector, the further a dropped path can catch up by chance. The line is fitted
/// to the tree search's failures on simulated channels.
float size_allowance(int axes) { return 20 - 2.5F * std::sqrt(static_cast<float>(axes)); }

/// Adopts a candidate that beats the best answer. Returns whether it is as good as the best.
bool offer(open_vector& open, float metric, const float* candidate, int count, float* levels)
{
    // Equal metrics count as agreement, as a channel that lacks rank has many best answers.
    const bool ties = std::abs(metric - open.metric) < 1e-3F * (1 + std::abs(metric) / 8);
    if (!(metric < open.metric))
        return ties;
    std::copy_n(candidate, count, levels);
    open.doubt -= open.metric < infinity ? open.metric - metric : 0;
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

cascade::cascade(const schedule& plan, bool deferred)
    : d_plan(plan),
      d_deferred(deferred),
      d_tree(plan.tree_width, static_cast<float>(plan.tree_margin), plan.tree_width / 8),
      d_annealer(make_annealer(plan))
{
}

void cascade::solve(factored_channel& channel, kernels::matrix<float>& levels, statistics& counts)
{
    screen(channel, levels, counts);
    if (d_deferred || d_open.empty())
        return;
    prepare(channel);
    for (open_vector& open : d_open)
        while (!open.settled)
            anneal_round(channel, open, levels[open.vector], counts);
}

void cascade::screen(factored_channel& channel, kernels::matrix<float>& levels, statistics& counts)
{
    d_open.clear();
    d_tree.decide_all(channel, levels);
    const float allowance = size_allowance(channel.axes().count);
    const auto wide_gap = static_cast<float>(d_plan.tree_margin / 2);
    for (int vector = 0; vector < levels.rows(); ++vector) {
        const kernels::search_result& result = d_tree.result(vector);
        const bool plain = result.gap > wide_gap &&
                           result.rival + allowance - result.metric > wide_gap + d_plan.confidence;
        const bool searched =
            d_plan.screening && !plain && d_tree.search(channel, vector, levels[vector]);
        // A search that never had to drop a close path rarely fails, however poor its fit.
        const float rival = result.rival + allowance + std::max(0.0F, result.gap - wide_gap);
        const float doubt = result.metric - rival;
        if (!d_plan.screening) // V-BLAST's answer stands only if the budget allows no round
            d_open.push_back({ vector, infinity, -infinity, doubt });
        else if (doubt > -d_plan.confidence)
            d_open.push_back({ vector, result.metric, rival, doubt });
        else
            ++(searched ? counts.settled_tree : counts.settled_linear);
    }
}

void cascade::anneal_round(factored_channel& channel,
                           open_vector& open,
                           float* levels,
                           statistics& counts)
{
    counts.trajectory_steps +=
        d_annealer->anneal(channel,
                           { open.vector,
                             steps_per_level(d_plan, open.rounds),
                             kernels::derive_seed(channel.batch().seed(open.vector), open.rounds),
                             open.rival - static_cast<float>(d_plan.confidence) },
                           d_found);
    const int count = channel.axes().count;
    for (int row = 0; row < d_plan.trajectories; ++row) {
        const float metric = d_found.metrics[row];
        open.agreeing += offer(open, metric, d_found.levels[row], count, levels) ? 1 : 0;
    }
    if (d_plan.screening && open.rounds % 2 == 0 && !is_settled(open))
        search_again(channel, open, levels);
    open.settled = ++open.rounds == d_plan.rounds || is_settled(open);
    counts.settled_langevin += open.settled ? 1 : 0;
}

bool cascade::is_settled(const open_vector& open) const
{
    return open.agreeing >= d_plan.agreement ||
           open.metric < open.rival - d_plan.confidence + round_evidence * open.rounds;
}

void cascade::search_again(factored_channel& channel, open_vector& open, float* levels)
{
    const int count = channel.axes().count;
    d_wide.width = std::min(max_width, d_plan.tree_width << (open.rounds + 2));
    d_wide.slack = d_wide.width / 8;
    d_wide.margin = static_cast<float>(2 * d_plan.tree_margin);
    float* const found = d_found.levels[0];
    const kernels::search_result result =
        kernels::search_beam(channel.tree(), channel.mmse().means[open.vector], d_wide, found);
    offer(open, result.metric, found, count, levels);
    open.rival = std::max(open.rival, result.rival + size_allowance(count));
}

} // namespace gr::langevin
