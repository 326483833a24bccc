// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/langevin/annealer.h"
#include "kernels/preconditioned_steps.h"

namespace gr::langevin {

/// The short anneal: Langevin steps with momentum and memory, preconditioned by the Hessian, that
/// start at the MMSE point and keep the best point seen.
class preconditioned_annealer : public annealer
{
public:
    explicit preconditioned_annealer(schedule plan) : d_plan(std::move(plan)) {}

    std::int64_t anneal(vector_view& view,
                        const anneal_request& request,
                        kernels::scored_points& found) override;

private:
    void prepare(vector_view& view);
    void place_thresholds(const kernels::axes& axes, const bit_priors& priors);
    /// Scores the walkers and updates each one's best; returns the lowest metric among them.
    float keep_best(vector_view& view, kernels::scored_points& found);

    schedule d_plan;
    kernels::matrix<float> d_base;
    kernels::matrix<float> d_pull;
    kernels::matrix<float> d_root;
    kernels::matrix<float> d_thresholds;
    kernels::preconditioner d_preconditioner;
    kernels::walkers d_walkers;
    kernels::scored_points d_latest;
};

} // namespace gr::langevin
