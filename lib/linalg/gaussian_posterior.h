// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/channel_batch.h"
#include "kernels/axes.h"
#include "kernels/normal_equations.h"

namespace gr::langevin {

/// The posterior of a batch's levels under a Gaussian prior: its mean is the MMSE estimate.
/// It works in float, and in double for the channels that float cannot invert.
class gaussian_posterior
{
public:
    /// The batch and the axes must stay as they are until the next `load`.
    void load(const channel_batch& batch, const kernels::axes& axes);

    /// `noise_var` is complex and in the batch's units.
    void solve(double noise_var, const float* inverse_prior, kernels::gaussian& result);
    /// `solved` is the result of the last `solve`.
    void order(const kernels::gaussian& solved, kernels::decision_chain& chain);

    /// |y - H mean|^2 for one vector, given the result and arguments of a `solve`.
    double residual(const kernels::gaussian& solved,
                    double noise_var,
                    const float* inverse_prior,
                    int vector) const;

private:
    const channel_batch* d_batch = nullptr;
    kernels::linear_model d_model{};
    kernels::normal_equations<float> d_float;
    kernels::normal_equations<double> d_double;
    bool d_needs_double = false;
};

} // namespace gr::langevin
