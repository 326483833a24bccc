// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/cascade.h"

#include "core/preconditioned_annealer.h"
#include "core/spectral_annealer.h"
#include "kernels/seeds.h"

#include <algorithm>
#include <limits>

namespace gr::langevin {
namespace {

constexpr float infinity = std::numeric_limits<float>::infinity();

int steps_per_level(const schedule& plan, int round) { return plan.steps_per_level << round; }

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
      d_tree(plan.tree_width, static_cast<float>(plan.tree_margin)),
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
    for (int vector = 0; vector < levels.rows(); ++vector) {
        const bool searched = d_plan.screening && d_tree.search(channel, vector, levels[vector]);
        const kernels::search_result& result = d_tree.result(vector);
        const float doubt = result.metric - result.rival;
        if (!d_plan.screening) // V-BLAST's answer stands only if the budget allows no round
            d_open.push_back({ vector, infinity, -infinity, doubt });
        else if (doubt > -d_plan.confidence)
            d_open.push_back({ vector, result.metric, result.rival, doubt });
        else
            ++(searched ? counts.settled_tree : counts.settled_linear);
    }
}

void cascade::anneal_round(factored_channel& channel,
                           open_vector& open,
                           float* levels,
                           statistics& counts)
{
    const float good_enough = open.rival - static_cast<float>(d_plan.confidence);
    counts.trajectory_steps +=
        d_annealer->anneal(channel,
                           { open.vector,
                             steps_per_level(d_plan, open.rounds),
                             kernels::derive_seed(channel.batch().seed(open.vector), open.rounds),
                             good_enough },
                           d_found);

    const int count = channel.axes().count;
    for (int row = 0; row < d_plan.trajectories; ++row) {
        const float metric = d_found.metrics[row];
        // Equal metrics count as agreement, as a channel that lacks rank has many best answers.
        const float rounding = 1e-3F * (1 + std::abs(metric) / 8);
        const bool agrees = std::abs(metric - open.metric) < rounding;
        if (metric < open.metric) {
            std::copy_n(d_found.levels[row], count, levels);
            open.doubt -= open.metric < infinity ? open.metric - metric : 0;
            open.metric = metric;
            open.agreeing = agrees ? open.agreeing + 1 : 1;
        } else if (agrees) {
            ++open.agreeing;
        }
    }
    open.settled = ++open.rounds == d_plan.rounds || open.agreeing >= d_plan.agreement ||
                   open.metric < good_enough;
    counts.settled_langevin += open.settled ? 1 : 0;
}

} // namespace gr::langevin
