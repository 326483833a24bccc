// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/linear/linear_solver.h"

#include <algorithm>

namespace gr::langevin {
namespace {

// The pseudo-inverse is MMSE at vanishing noise. This much, relative to the signal, cuts off
// singular values near the rounding of a float channel.
constexpr double vanishing_noise = 1e-12;
// With more users than antennas the Gram matrix is singular, and double needs more room.
constexpr double vanishing_noise_if_wide = 1e-9;

} // namespace

kernels::axes circular_axes(kernels::axes axes)
{
    for (int axis = 0; axis < axes.count; ++axis) {
        const float unit = axes.unit[axis] = std::max(axes.unit[axis], axes.unit[axis ^ 1]);
        axes.inverse_energy[axis] = 2 * unit * unit;
    }
    return axes;
}

void linear_solver::solve(factored_channel& channel,
                          kernels::matrix<float>& levels,
                          statistics& counts)
{
    const channel_batch& batch = channel.batch();
    const kernels::axes& axes = channel.axes();
    const double vanishing =
        batch.num_users() > batch.num_antennas() ? vanishing_noise_if_wide : vanishing_noise;
    const double assumed_noise =
        d_zero_forcing ? vanishing * batch.signal_power() : batch.noise_var();
    if (d_zero_forcing)
        channel.solve(assumed_noise, axes.inverse_energy.data(), d_forced, nullptr);
    const kernels::gaussian& solved = d_zero_forcing ? d_forced : channel.mmse();

    d_gains.resize(axes.count);
    d_precisions.resize(axes.top.size());
    for (int axis = 0; axis < axes.count; ++axis) {
        const float variance = solved.covariance[axis][axis];
        const float bias = 1 - variance * axes.inverse_energy[axis];
        // Only where the channel lacks rank does zero-forcing leave a bias, and interference.
        const bool forced = d_zero_forcing && bias > 0.999F;
        d_gains[axis] = d_zero_forcing ? 1.0F : 1 / std::max(bias, 1e-6F);
        d_precisions[axis] = forced
                                 ? static_cast<float>(assumed_noise / batch.noise_var() / variance)
                                 : (bias > 1e-6F ? bias / variance : 0.0F);
    }
    for (int vector = 0; vector < batch.num_vectors(); ++vector)
        std::transform(d_gains.begin(),
                       d_gains.end(),
                       solved.means[vector],
                       levels[vector],
                       std::multiplies<>());
    counts.settled_linear += batch.num_vectors();
}

} // namespace gr::langevin
