// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/channel_batch.h"
#include "linalg/gaussian_posterior.h"
#include "kernels/tree_search.h"

namespace gr::langevin {

/// A channel with its vectors, and the factorisations that noise estimation, detection and soft
/// output share. Each is computed when first asked for.
class factored_channel
{
public:
    factored_channel(int num_antennas, kernels::axes axes);

    void load(const frame& input, int channel_index, std::uint64_t seed);
    /// Takes the caller's units.
    void set_noise_var(double noise_var);

    const channel_batch& batch() const { return d_batch; }
    const kernels::axes& axes() const { return d_axes; }

    const kernels::gaussian& mmse();
    const kernels::search_tree& tree();
    /// |y - H x|^2 of one vector at its MMSE estimate, in the batch's units.
    double residual(int vector);

    /// The posterior under another noise level and prior. `chain` may be null.
    void solve(double noise_var,
               const float* inverse_prior,
               kernels::gaussian& result,
               kernels::decision_chain* chain);

private:
    kernels::axes d_axes;
    channel_batch d_batch;
    gaussian_posterior d_posterior;
    kernels::gaussian d_mmse;
    kernels::decision_chain d_chain;
    kernels::search_tree d_tree;
    bool d_formed = false;
    bool d_solved = false;
    bool d_solved_last = false; ///< the posterior's work space still holds the MMSE solution
    bool d_ordered = false;
};

} // namespace gr::langevin
