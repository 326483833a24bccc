// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/langevin/spectral_annealer.h"

#include "kernels/seeds.h"

#include <algorithm>

namespace gr::langevin {

void spectral_annealer::prepare(factored_channel& channel)
{
    if (&channel == d_channel && channel.revision() == d_revision)
        return;
    d_channel = &channel;
    d_revision = channel.revision();
    d_spectrum.decompose(channel.batch());
    d_state.modes.resize(d_plan.trajectories, channel.axes().count);
    d_coefficients.resize(4, channel.axes().count);
}

kernels::spectral_level
spectral_annealer::make_level(const factored_channel& channel, int vector, int level)
{
    float* const keep = d_coefficients[0];
    float* const offset = d_coefficients[1];
    float* const prior = d_coefficients[2];
    float* const spread = d_coefficients[3];
    const double sigma = level_sigma(d_plan, level);
    const double step = d_plan.step_size / (d_plan.sigma_last * d_plan.sigma_last);
    // Like the authors, use the complex noise variance on each real axis: it makes fewer errors.
    const double sigma_over_noise = sigma * sigma / channel.noise_var();

    // The step size and the likelihood score share the factor |sigma_0^2 - sigma^2 s^2|, which
    // can be zero. It is cancelled here.
    for (int mode = 0; mode < channel.axes().count; ++mode) {
        const double value = d_spectrum.singular_values[mode];
        const double dominance = sigma_over_noise * value * value;
        const bool weak = dominance <= 1;
        const double size = step * (1 - (weak ? dominance : 1 / dominance)); // Lambda / sigma^2
        keep[mode] = static_cast<float>(1 - step * std::min(1.0, dominance));
        offset[mode] = static_cast<float>(step * (weak ? sigma_over_noise * value : 1 / value) *
                                          d_spectrum.observations[vector][mode]);
        prior[mode] = weak ? static_cast<float>(size) : 0.0F;
        spread[mode] = static_cast<float>(sigma * std::sqrt(2 * size * d_plan.temperature));
    }
    return { &channel.axes(),
             &d_spectrum.to_modes,
             &d_spectrum.to_axes,
             keep,
             offset,
             prior,
             spread,
             static_cast<float>(sigma),
             1,
             0,
             nullptr };
}

std::int64_t spectral_annealer::anneal(vector_view& view,
                                       const anneal_request& request,
                                       kernels::scored_points& found)
{
    factored_channel& channel = view.channel();
    prepare(channel);
    const kernels::axes& axes = channel.axes();
    kernels::fill_uniform(d_state.modes, request.seed);
    for (int level = 0; level < d_plan.levels; ++level) {
        kernels::spectral_level steps = make_level(channel, view.vector(), level);
        steps.steps = request.steps_per_level;
        steps.seed = kernels::derive_seed(request.seed, level);
        kernels::run_spectral_level(steps, d_state);
    }

    kernels::multiply_rows(d_state.modes, d_spectrum.to_axes, axes.count, d_amplitudes);
    for (int row = 0; row < d_plan.trajectories; ++row)
        for (int axis = 0; axis < axes.count; ++axis)
            d_amplitudes[row][axis] *= axes.unit[axis] > 0 ? 1 / axes.unit[axis] : 0.0F;
    view.score(d_amplitudes, found);
    return std::int64_t{ d_plan.trajectories } * d_plan.levels * request.steps_per_level;
}

std::vector<float> spectral_annealer::trace(const factored_channel& channel, const float* draws)
{
    const int count = channel.axes().count;
    const auto next_draws = [&](kernels::matrix<float>& modes) {
        d_amplitudes.resize(d_plan.trajectories, count);
        for (int row = 0; row < d_plan.trajectories; ++row, draws += count)
            std::copy_n(draws, count, d_amplitudes[row]);
        kernels::multiply_rows(d_amplitudes, d_spectrum.to_modes, count, modes);
    };
    next_draws(d_state.modes);

    std::vector<float> states;
    kernels::matrix<float> injected;
    for (int level = 0; level < d_plan.levels; ++level) {
        kernels::spectral_level one_step = make_level(channel, 0, level);
        one_step.injected = &injected;
        for (int step = 0; step < d_plan.steps_per_level; ++step) {
            next_draws(injected);
            kernels::run_spectral_level(one_step, d_state);
            kernels::multiply_rows(d_state.modes, d_spectrum.to_axes, count, d_amplitudes);
            for (int row = 0; row < d_plan.trajectories; ++row)
                states.insert(states.end(), d_amplitudes[row], d_amplitudes[row] + count);
        }
    }
    return states;
}

} // namespace gr::langevin
