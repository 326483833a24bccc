// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/langevin/preconditioned_annealer.h"

#include <algorithm>
#include <limits>

namespace gr::langevin {
namespace {

constexpr int steps_per_score = 8;

} // namespace

void preconditioned_annealer::prepare(factored_channel& channel)
{
    const int count = channel.axes().count;
    // One Hessian serves the whole narrow anneal.
    const auto prior_variance = static_cast<float>(d_plan.smoothing * d_plan.smoothing);
    d_inverse_prior.assign(channel.axes().top.size(), 1 / prior_variance);
    channel.solve(d_plan.noise_inflation * d_plan.noise_inflation * channel.batch().noise_var(),
                  d_inverse_prior.data(),
                  d_smoothed,
                  &d_chain);
    kernels::build_preconditioner(
        d_smoothed, d_chain, prior_variance, channel.batch().channel_seed(), d_preconditioner);
    for (auto* rows :
         { &d_walkers.position, &d_walkers.velocity, &d_walkers.strain, &d_walkers.target })
        rows->resize(d_plan.trajectories, count);
    for (auto& rows : d_walkers.denoised)
        rows.resize(d_plan.trajectories, count);
}

std::int64_t preconditioned_annealer::anneal(factored_channel& channel,
                                             const anneal_request& request,
                                             kernels::scored_points& found)
{
    const int count = channel.axes().count;
    d_walkers.random = request.seed;
    found.levels.resize(d_plan.trajectories, count);
    found.metrics.assign(d_plan.trajectories, std::numeric_limits<float>::infinity());

    std::int64_t steps = 0;
    float best = std::numeric_limits<float>::infinity();
    for (int level = 0; level < d_plan.levels; ++level) {
        const double sigma = level_sigma(d_plan, level);
        kernels::walk walk{ &channel.axes(),
                            &d_preconditioner,
                            d_smoothed.means[request.vector],
                            static_cast<float>(1 / sigma),
                            static_cast<float>(d_plan.step_size),
                            static_cast<float>(d_plan.momentum),
                            static_cast<float>(d_plan.memory),
                            static_cast<float>(
                                std::sqrt(2 * d_plan.temperature * sigma * d_plan.step_size)),
                            0 };
        if (level == 0)
            kernels::start_walk(walk, channel.mmse().means[request.vector], d_walkers);
        for (int left = request.steps_per_level; left > 0; left -= walk.steps) {
            walk.steps = std::min(left, steps_per_score);
            kernels::run_walk(walk, d_walkers);
            steps += std::int64_t{ walk.steps } * d_plan.trajectories;
            // A good point often has a better neighbour, so go on while it improves.
            const float latest = keep_best(channel, request.vector, found);
            if (best < request.good_enough && latest >= best)
                return steps;
            best = std::min(best, latest);
        }
    }
    return steps;
}

float preconditioned_annealer::keep_best(factored_channel& channel,
                                         int vector,
                                         kernels::scored_points& found)
{
    const kernels::gaussian& mmse = channel.mmse();
    kernels::slice_and_score(
        channel.axes(), mmse.precision, mmse.means[vector], d_walkers.target, d_latest);
    for (int row = 0; row < d_plan.trajectories; ++row)
        if (d_latest.metrics[row] < found.metrics[row]) {
            found.metrics[row] = d_latest.metrics[row];
            std::copy_n(d_latest.levels[row], channel.axes().count, found.levels[row]);
        }
    return *std::min_element(d_latest.metrics.begin(), d_latest.metrics.end());
}

} // namespace gr::langevin
