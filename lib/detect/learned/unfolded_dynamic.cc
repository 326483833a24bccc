// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/learned/unfolded_dynamic.h"

#include <algorithm>
#include <cmath>
#include <complex>

namespace gr::langevin {
namespace {

// Part of the model format: training uses the same values.
constexpr float warm_start_ridge = 0.01F;
constexpr float power_floor = 1e-7F;
constexpr float output_scale = 0.25F;
constexpr float gain_range = 3.0F;
constexpr float step_range = 0.4F;

float square(float x) { return x * x; }

/// e^(range tanh(output_scale x)), without the cost of std::tanh.
float bounded_factor(float x, float range)
{
    return std::exp(range * (1 - 2 / (1 + std::exp(2 * output_scale * x))));
}

void rotate_pair(float* pair, std::complex<float> turn)
{
    const std::complex<float> rotated = std::complex<float>(pair[0], pair[1]) * turn;
    pair[0] = rotated.real();
    pair[1] = rotated.imag();
}

} // namespace

unfolded_dynamic::unfolded_dynamic(std::shared_ptr<const unfolded_model> model,
                                   const kernels::axes& axes)
    : d_model(std::move(model)),
      d_axes(axes),
      d_observed(axes.count),
      d_misfits(d_model->trajectories)
{
    const int rows = d_model->trajectories;
    for (auto* work :
         { &d_state, &d_amplitudes, &d_denoised, &d_keep, &d_prior, &d_offset, &d_spread })
        work->resize(rows, axes.count);
    const auto& network = d_model->levels.front().network;
    d_features.resize(rows, network.front().inputs);
    for (std::size_t i = 0; i < network.size(); ++i)
        d_activations[i].resize(rows, network[i].weights.stride());
}

void unfolded_dynamic::set_channel(const channel_batch& batch)
{
    d_num_antennas = batch.num_antennas();
    d_spectrum.decompose(batch);
    d_scale = std::sqrt(static_cast<float>(batch.num_users()) /
                        (batch.signal_power() * static_cast<float>(d_num_antennas)));
    for (float& value : d_spectrum.singular_values)
        value *= d_scale;
    fix_phases();
}

/// An SVD leaves each mode's phase free, but networks see the modes. As in training, the first
/// user's entry of each is made real and positive.
void unfolded_dynamic::fix_phases()
{
    auto& to_axes = d_spectrum.to_axes;
    for (int mode = 0; mode < d_axes.count; mode += 2) {
        const auto turn = std::polar(1.0F, -std::atan2(to_axes[mode][1], to_axes[mode][0]));
        for (const int row : { mode, mode + 1 }) {
            for (int axis = 0; axis < d_axes.count; axis += 2)
                rotate_pair(to_axes[row] + axis, turn);
            for (int axis = 0; axis < d_axes.count; ++axis)
                d_spectrum.to_modes[axis][row] = to_axes[row][axis];
        }
        for (int v = 0; v < d_spectrum.observations.rows(); ++v)
            rotate_pair(d_spectrum.observations[v] + mode, std::conj(turn));
    }
}

void unfolded_dynamic::start(const channel_batch& batch,
                             int vector,
                             const kernels::matrix<float>& uniform)
{
    double outside = batch.received_energy(vector) * square(d_scale);
    for (int mode = 0; mode < d_axes.count; ++mode) {
        const float singular = d_spectrum.singular_values[mode];
        d_observed[mode] = d_spectrum.observations[vector][mode] * d_scale;
        outside -= square(d_observed[mode]);
        const float linear = singular * d_observed[mode] / (square(singular) + warm_start_ridge);
        for (int row = 0; row < d_state.rows(); ++row)
            d_state[row][mode] = d_model->guided ? linear : uniform[row][mode];
    }
    d_outside = static_cast<float>(std::max(outside, 0.0));
}

const kernels::matrix<float>& unfolded_dynamic::amplitudes()
{
    kernels::change_basis(d_state, d_spectrum.to_axes, d_amplitudes);
    return d_amplitudes;
}

void unfolded_dynamic::denoise(float sigma)
{
    amplitudes();
    kernels::denoise_amplitudes(d_axes, sigma, d_amplitudes);
    kernels::change_basis(d_amplitudes, d_spectrum.to_modes, d_denoised);
}

const kernels::matrix<float>& unfolded_dynamic::run_network(const unfolded_model::level& level)
{
    for (std::size_t i = 0; i < level.network.size(); ++i)
        kernels::apply_layer(
            level.network[i], i == 0 ? d_features : d_activations[i - 1], d_activations[i]);
    return d_activations.back();
}

void unfolded_dynamic::advance(const unfolded_model::level& level,
                               int step,
                               const kernels::matrix<float>& normal)
{
    denoise(level.sigma);
    if (!d_model->guided) {
        plain_step(level, normal);
        return;
    }
    if (step == 0)
        plan_guided_level(level);
    guided_step(normal);
}

void unfolded_dynamic::plain_step(const unfolded_model::level& level,
                                  const kernels::matrix<float>& normal)
{
    const int count = d_axes.count;
    // Networks take all real parts and then all imaginary parts; here they alternate.
    const auto slot = [&](int mode) { return mode / 2 + mode % 2 * count / 2; };
    for (int row = 0; row < d_state.rows(); ++row) {
        float* residuals = d_features[row];
        float* states = residuals + count;
        for (int mode = 0; mode < count; ++mode) {
            const float state = d_state[row][mode];
            residuals[slot(mode)] = d_observed[mode] - d_spectrum.singular_values[mode] * state;
            states[slot(mode)] = state;
        }
        states[count] = std::sqrt(d_outside);
        states[count + 1] = level.sigma;
    }
    const auto& likelihood = run_network(level);
    const float step = d_model->step_size * square(level.sigma / d_model->levels.back().sigma);
    const float spread = std::sqrt(2 * step * d_model->temperature);
    for (int row = 0; row < d_state.rows(); ++row) {
        for (int mode = 0; mode < count; ++mode) {
            float& state = d_state[row][mode];
            const float prior = (d_denoised[row][mode] - state) / square(level.sigma);
            state += step * (likelihood[row][slot(mode)] + prior) + spread * normal[row][mode];
        }
    }
}

/// Returns the trajectory's misfit, |y - H x|^2 per antenna.
float unfolded_dynamic::write_guided_features(int row, float sigma)
{
    const int users = d_axes.count / 2;
    const float* state = d_state[row];
    float* singulars = d_features[row];
    float* residuals = singulars + users;
    float* pulls = residuals + users;
    std::fill(residuals, pulls + users, 0.0F);
    float energy = d_outside;
    for (int mode = 0; mode < d_axes.count; ++mode) {
        const float singular = d_spectrum.singular_values[mode];
        const float residual = square(d_observed[mode] - singular * state[mode]);
        singulars[mode / 2] = singular - 1;
        residuals[mode / 2] += residual;
        pulls[mode / 2] += square(d_denoised[row][mode] - state[mode]);
        energy += residual;
    }
    const auto antennas = static_cast<float>(d_num_antennas);
    const float misfit = energy / antennas + power_floor;
    for (int user = 0; user < users; ++user) {
        residuals[user] = std::log(1 + residuals[user] / misfit) - 0.5F;
        pulls[user] = std::log(1 + pulls[user] / square(sigma)) - 0.5F;
    }
    pulls[users] = d_outside / (antennas * misfit) - 0.5F;
    pulls[users + 1] = std::log(misfit / square(sigma)) / 2;
    return misfit;
}

void unfolded_dynamic::plan_guided_level(const unfolded_model::level& level)
{
    for (int row = 0; row < d_state.rows(); ++row)
        d_misfits[row] = write_guided_features(row, level.sigma);
    const auto& outputs = run_network(level);
    const float prior_precision = 1 / square(level.sigma);
    for (int row = 0; row < d_state.rows(); ++row) {
        const float* gains = outputs[row];
        const float* paces = gains + d_axes.count / 2;
        for (int pair = 0; pair < d_axes.count; pair += 2) {
            const float singular = d_spectrum.singular_values[pair];
            const float weight =
                bounded_factor(gains[pair / 2], gain_range) * singular / d_misfits[row];
            const float pace = d_model->step_size * bounded_factor(paces[pair / 2], step_range);
            const float step = pace / (weight * singular + prior_precision);
            for (const int mode : { pair, pair + 1 }) {
                d_keep[row][mode] = 1 - pace;
                d_prior[row][mode] = step * prior_precision;
                d_offset[row][mode] = step * weight * d_observed[mode];
                d_spread[row][mode] = std::sqrt(2 * d_model->temperature * step);
            }
        }
    }
}

void unfolded_dynamic::guided_step(const kernels::matrix<float>& normal)
{
    float* state = d_state[0];
    for (int i = 0, size = d_state.rows() * d_state.stride(); i < size; ++i)
        state[i] = d_keep[0][i] * state[i] + d_prior[0][i] * d_denoised[0][i] + d_offset[0][i] +
                   d_spread[0][i] * normal[0][i];
}

void unfolded_dynamic::keep_best(float& best_cost, float* levels)
{
    denoise(0);
    for (int row = 0; row < d_state.rows(); ++row) {
        float cost = 0;
        for (int mode = 0; mode < d_axes.count; ++mode)
            cost +=
                square(d_observed[mode] - d_spectrum.singular_values[mode] * d_denoised[row][mode]);
        if (!(cost < best_cost))
            continue;
        best_cost = cost;
        for (int axis = 0; axis < d_axes.count; ++axis)
            levels[axis] = d_axes.unit[axis] > 0 ? d_amplitudes[row][axis] / d_axes.unit[axis] : 0;
    }
}

} // namespace gr::langevin
