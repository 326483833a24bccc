// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/langevin/annealer.h"
#include "linalg/spectrum.h"
#include "kernels/spectral_steps.h"

namespace gr::langevin {

/// Algorithm 1 of the paper.
class spectral_annealer : public annealer
{
public:
    explicit spectral_annealer(schedule plan) : d_plan(std::move(plan)) {}

    /// The work that all vectors of the channel share; skipped if it has been done.
    void prepare(factored_channel& channel);
    std::int64_t anneal(vector_view& view,
                        const anneal_request& request,
                        kernels::scored_points& found) override;

    /// After `prepare`: the amplitudes [step][trajectory][axis] of the first vector when the random
    /// numbers are `draws`, [1 + steps][trajectory][axis] with the start first. The draws are
    /// rotated into the modes, so the result does not depend on the SVD's arbitrary signs.
    std::vector<float> trace(const factored_channel& channel, const float* draws);

private:
    kernels::spectral_level make_level(const factored_channel& channel, int vector, int level);

    schedule d_plan;
    const factored_channel* d_channel = nullptr;
    std::uint64_t d_revision = 0;
    spectrum d_spectrum;
    kernels::spectral_state d_state;
    kernels::matrix<float> d_coefficients;
    kernels::matrix<float> d_amplitudes;
};

} // namespace gr::langevin
