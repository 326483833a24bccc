// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "noise/array_noise.h"
#include "receiver/pilots/delay_model.h"

namespace gr::langevin {

/// The delay models of a frame: one for each user's pilot, and one for estimates on all tones.
class delay_models
{
public:
    explicit delay_models(const frame_shape& shape);

    const delay_model& of_pilot(int user) const { return d_models[d_by_user[user]]; }
    const delay_model& of_data() const { return d_models[0]; }

private:
    std::vector<delay_model> d_models;
    std::vector<std::size_t> d_by_user;
};

/// Fits a delay filter to one user's noisy channel. One per thread.
class channel_smoother
{
public:
    /// `shape` must outlive it.
    explicit channel_smoother(const frame_shape& shape) : d_shape(shape) {}

    /// Takes an estimate, R x tones, of a user whose paths begin `shift` samples late.
    void load(views::const_view estimate, const array_whitening& whitening, int shift);

    /// [R], the whitened noise of what was loaded.
    const std::vector<float>& noise_by_antenna(const delay_model& model);
    /// Its mean over the dimensions that the whitening left.
    double noise(const delay_model& model);
    /// R x tones, what was loaded.
    views::const_view whitened() const { return d_white; }

    /// The filter applies to the estimate as it was before loading.
    void fit(const delay_model& model, double noise_var, double antennas, delay_filter& filter);

    views::store work;

private:
    const frame_shape& d_shape;
    delay_model::workspace d_space;
    views::store d_white;
    std::vector<float> d_noise;
    std::vector<sample> d_undelay;
    double d_dimensions = 0;
    int d_shift = 0;
};

} // namespace gr::langevin
