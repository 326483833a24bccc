// SPDX-License-Identifier: GPL-3.0-or-later
#include "linalg/factored_channel.h"

#include <utility>

namespace gr::langevin {

factored_channel::factored_channel(int num_antennas, kernels::axes axes)
    : d_axes(std::move(axes)), d_batch(num_antennas, d_axes.count / 2)
{
}

void factored_channel::load(const frame& input, int channel_index, std::uint64_t seed)
{
    d_batch.load(input, channel_index, seed);
    d_formed = d_solved = d_ordered = false;
}

void factored_channel::set_noise_var(double noise_var)
{
    d_batch.set_noise_var(noise_var);
    d_solved = d_ordered = false;
}

void factored_channel::solve(double noise_var,
                             const float* inverse_prior,
                             kernels::gaussian& result,
                             kernels::decision_chain* chain)
{
    if (!d_formed)
        d_posterior.load(d_batch, d_axes);
    d_formed = true;
    d_solved_last = false;
    d_posterior.solve(noise_var, inverse_prior, result);
    if (chain != nullptr)
        d_posterior.order(result, *chain);
}

const kernels::gaussian& factored_channel::mmse()
{
    if (!d_solved) {
        solve(d_batch.noise_var(), d_axes.inverse_energy.data(), d_mmse, nullptr);
        d_solved = d_solved_last = true;
    }
    return d_mmse;
}

const kernels::search_tree& factored_channel::tree()
{
    if (!d_ordered) {
        d_solved = d_solved && d_solved_last;
        d_posterior.order(mmse(), d_chain);
        d_tree.build(d_axes, d_mmse, d_chain);
        d_ordered = true;
    }
    return d_tree;
}

double factored_channel::residual(int vector)
{
    return d_posterior.residual(mmse(), d_batch.noise_var(), d_axes.inverse_energy.data(), vector);
}

} // namespace gr::langevin
