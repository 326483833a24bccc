// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/langevin/preconditioned_annealer.h"

#include <algorithm>
#include <limits>

namespace gr::langevin {
namespace {

constexpr int steps_per_score = 8;

} // namespace

void preconditioned_annealer::prepare(vector_view& view)
{
    const int count = view.axes().count;
    // One Hessian serves the whole narrow anneal.
    d_base.resize(1, count);
    if (view.smooth(d_plan.noise_inflation * d_plan.noise_inflation,
                    static_cast<float>(d_plan.smoothing * d_plan.smoothing),
                    d_base[0],
                    d_pull,
                    d_root))
        kernels::build_preconditioner(
            d_pull, d_root, view.channel().channel_seed(), d_preconditioner);
    if (view.priors() != nullptr)
        place_thresholds(view.axes(), *view.priors());
    for (auto* rows :
         { &d_walkers.position, &d_walkers.velocity, &d_walkers.strain, &d_walkers.target })
        rows->resize(d_plan.trajectories, count);
    for (auto& rows : d_walkers.denoised)
        rows.resize(d_plan.trajectories, count);
}

/// The denoiser steps from one level to the next where both are equally likely. A level that is
/// nowhere the likeliest has its two steps in the wrong order; they merge at their mean.
void preconditioned_annealer::place_thresholds(const kernels::axes& axes, const bit_priors& priors)
{
    constexpr float forbidding = 1000;
    const double spread = d_plan.smoothing / d_plan.noise_inflation;
    const auto shift = static_cast<float>(spread * spread / 4);
    d_thresholds.resize(axes.most_levels - 1, axes.count);
    d_thresholds.fill(std::numeric_limits<float>::max() / 1e9F);
    for (int axis = 0; axis < axes.count; ++axis) {
        const float* const costs = priors.costs(axis);
        float sums[max_levels];
        int sizes[max_levels];
        int runs = 0;
        for (int step = 0; step < static_cast<int>(axes.top[axis]); ++step) {
            const float rise =
                std::min(costs[step + 1], forbidding) - std::min(costs[step], forbidding);
            sums[runs] = static_cast<float>(2 * step + 1) - axes.top[axis] + shift * rise;
            sizes[runs++] = 1;
            for (; runs > 1 && sums[runs - 2] * static_cast<float>(sizes[runs - 1]) >
                                   sums[runs - 1] * static_cast<float>(sizes[runs - 2]);
                 --runs) {
                sums[runs - 2] += sums[runs - 1];
                sizes[runs - 2] += sizes[runs - 1];
            }
        }
        for (int run = 0, step = 0; run < runs; ++run)
            for (int i = 0; i < sizes[run]; ++i)
                d_thresholds[step++][axis] = sums[run] / static_cast<float>(sizes[run]);
    }
}

std::int64_t preconditioned_annealer::anneal(vector_view& view,
                                             const anneal_request& request,
                                             kernels::scored_points& found)
{
    prepare(view);
    const int count = view.axes().count;
    d_walkers.random = request.seed;
    found.levels.resize(d_plan.trajectories, count);
    found.metrics.assign(d_plan.trajectories, std::numeric_limits<float>::infinity());

    std::int64_t steps = 0;
    float best = std::numeric_limits<float>::infinity();
    for (int level = 0; level < d_plan.levels; ++level) {
        const double sigma = level_sigma(d_plan, level);
        kernels::walk walk{ &view.axes(),
                            &d_preconditioner,
                            d_base[0],
                            static_cast<float>(1 / sigma),
                            static_cast<float>(d_plan.step_size),
                            static_cast<float>(d_plan.momentum),
                            static_cast<float>(d_plan.memory),
                            static_cast<float>(
                                std::sqrt(2 * d_plan.temperature * sigma * d_plan.step_size)),
                            0,
                            view.priors() != nullptr ? &d_thresholds : nullptr };
        if (level == 0)
            kernels::start_walk(walk, view.mean(), d_walkers);
        for (int left = request.steps_per_level; left > 0; left -= walk.steps) {
            walk.steps = std::min(left, steps_per_score);
            kernels::run_walk(walk, d_walkers);
            steps += std::int64_t{ walk.steps } * d_plan.trajectories;
            // A good point often has a better neighbour, so go on while it improves.
            const float latest = keep_best(view, found);
            if (best < request.good_enough && latest >= best)
                return steps;
            best = std::min(best, latest);
        }
    }
    return steps;
}

float preconditioned_annealer::keep_best(vector_view& view, kernels::scored_points& found)
{
    view.score(d_walkers.target, d_latest);
    for (int row = 0; row < d_plan.trajectories; ++row)
        if (d_latest.metrics[row] < found.metrics[row]) {
            found.metrics[row] = d_latest.metrics[row];
            std::copy_n(d_latest.levels[row], view.axes().count, found.levels[row]);
        }
    return *std::min_element(d_latest.metrics.begin(), d_latest.metrics.end());
}

} // namespace gr::langevin
