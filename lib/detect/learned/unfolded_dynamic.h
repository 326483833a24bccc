// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/spectrum.h"
#include "detect/learned/unfolded_model.h"

#include <array>
#include <memory>
#include <vector>

namespace gr::langevin {

/// The trajectories of U-Langevin for one vector at a time: the twin of `ULangevin` in
/// python/langevin/learning/_networks.py. The caller supplies the random numbers, with a row per
/// trajectory and a column per mode.
class unfolded_dynamic
{
public:
    unfolded_dynamic(std::shared_ptr<const unfolded_model> model, const kernels::axes& axes);

    void set_channel(const channel_batch& batch);
    /// `uniform` is in [-1, 1].
    void start(const channel_batch& batch, int vector, const kernels::matrix<float>& uniform);
    /// Steps of a level are numbered from 0. `normal` is standard normal.
    void
    advance(const unfolded_model::level& level, int step, const kernels::matrix<float>& normal);

    /// Where the trajectories are, on the axes.
    const kernels::matrix<float>& amplitudes();
    /// Slices the trajectories. If one leaves a residual under `best_cost`, it lowers that and
    /// writes the levels.
    void keep_best(float& best_cost, float* levels);

private:
    void fix_phases();
    void denoise(float sigma);
    const kernels::matrix<float>& run_network(const unfolded_model::level& level);
    void plain_step(const unfolded_model::level& level, const kernels::matrix<float>& normal);
    float write_guided_features(int row, float sigma);
    void plan_guided_level(const unfolded_model::level& level);
    void guided_step(const kernels::matrix<float>& normal);

    std::shared_ptr<const unfolded_model> d_model;
    kernels::axes d_axes;
    int d_num_antennas = 0;
    spectrum d_spectrum;
    float d_scale = 1; ///< brings the columns of the channel to unit mean energy
    std::vector<float> d_observed;
    float d_outside = 0; ///< energy outside the span of the channel

    kernels::matrix<float> d_state;
    kernels::matrix<float> d_amplitudes;
    kernels::matrix<float> d_denoised; ///< in modes
    kernels::matrix<float> d_features;
    std::array<kernels::matrix<float>, 4> d_activations;
    std::vector<float> d_misfits;
    /// A guided step is state = keep * state + prior * denoised + offset + spread * normal.
    kernels::matrix<float> d_keep, d_prior, d_offset, d_spread;
};

} // namespace gr::langevin
