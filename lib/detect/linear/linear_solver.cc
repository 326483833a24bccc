// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/linear/linear_solver.h"

#include <algorithm>
#include <functional>

namespace gr::langevin {
namespace {

// The pseudo-inverse is MMSE at vanishing noise. This much, relative to the signal, cuts off
// singular values near the rounding of a float channel.
constexpr double vanishing_noise = 1e-12;
// With more users than antennas the Gram matrix is singular, and double needs more room.
constexpr double vanishing_noise_if_wide = 1e-9;

void remove_gains(const std::complex<float>* gains,
                  int users,
                  std::complex<float>* estimates,
                  float* precisions)
{
    for (std::ptrdiff_t u = 0; u < users; ++u) {
        const float power = times(gains[u], std::conj(gains[u])).real();
        estimates[u] = times(estimates[u], std::conj(gains[u])) * (1 / power);
        precisions[2 * u] *= power;
        precisions[2 * u + 1] *= power;
    }
}

} // namespace

void linear_solver::begin(channel_work& work, statistics& counts)
{
    factored_channel& channel = work.channel;
    counts.settled_linear += channel.num_vectors();
    if (cancels(work))
        return;
    const kernels::axes& axes = channel.axes();
    const double vanishing = d_wide ? vanishing_noise_if_wide : vanishing_noise;
    const double assumed_noise =
        d_zero_forcing ? vanishing * channel.signal_power() : channel.noise_var();
    channel.posterior().assume(assumed_noise);
    const gaussian_posterior::equations& solved = channel.posterior().solved();

    d_to_levels.resize(axes.count);
    d_precisions.resize(axes.count);
    for (int user = 0, axis = 0; user < channel.num_users(); ++user, axis += 2) {
        const float variance = solved.covariance[user][axis];
        const float bias = 1 - variance;
        const float unit = axes.user_unit(user);
        // Only where the channel lacks rank does zero-forcing leave a bias, and interference.
        const bool forced = d_zero_forcing && bias > 0.999F;
        const float precision =
            forced ? static_cast<float>(assumed_noise / channel.noise_var() / variance)
                   : (bias > 1e-6F ? bias / variance : 0.0F);
        d_to_levels[axis] = d_to_levels[axis + 1] =
            1 / (unit * (d_zero_forcing ? 1.0F : std::max(bias, 1e-6F)));
        d_precisions[axis] = d_precisions[axis + 1] = 2 * unit * unit * precision;
    }
    for (int vector = 0; vector < channel.num_vectors(); ++vector) {
        std::transform(d_to_levels.begin(),
                       d_to_levels.end(),
                       solved.means[vector],
                       work.estimates[vector],
                       std::multiplies<>());
        std::copy(d_precisions.begin(), d_precisions.end(), work.precisions[vector]);
        if (const auto* const gains = channel.gains(vector))
            remove_gains(gains,
                         channel.num_users(),
                         complex_row(work.estimates, vector),
                         work.precisions[vector]);
    }
    channel.posterior().assume(channel.noise_var());
}

void linear_solver::finish(channel_work& work, vector_view& view, statistics&)
{
    if (cancels(work))
        view.estimate(work.estimates[view.vector()], work.precisions[view.vector()]);
}

} // namespace gr::langevin
