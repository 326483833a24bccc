// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/langevin/annealer.h"
#include "kernels/preconditioned_steps.h"

#include <vector>

namespace gr::langevin {

/// The short anneal: Langevin steps with momentum and memory, preconditioned by the Hessian, that
/// start at the MMSE point and keep the best point seen.
class preconditioned_annealer : public annealer
{
public:
    explicit preconditioned_annealer(schedule plan) : d_plan(std::move(plan)) {}

    void prepare(factored_channel& channel) override;
    std::int64_t anneal(factored_channel& channel,
                        const anneal_request& request,
                        kernels::scored_points& found) override;

private:
    /// Scores the walkers and updates each one's best; returns the lowest metric among them.
    float keep_best(factored_channel& channel, int vector, kernels::scored_points& found);

    schedule d_plan;
    std::vector<float> d_inverse_prior;
    kernels::gaussian d_smoothed;
    kernels::decision_chain d_chain;
    kernels::preconditioner d_preconditioner;
    kernels::walkers d_walkers;
    kernels::scored_points d_latest;
};

} // namespace gr::langevin
