// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/element_state.h"

// Inference about each user by itself, and the sums over its elements that the model's steps need.
namespace gr::langevin::kernels {

/// Over one user's tones of one row, while its gain has a magnitude of 1 and is only a guess.
/// z is `seen` over that gain.
struct opening_sums {
    /// conj(x) z over its variance, on the known values, times frequency to the power 0, 1 and 2.
    std::complex<float> known[3];
    float known_weight; ///< |x|^2 over that variance
    /// z^4 on the data, or z^2 if the axes differ, over the variance that it has.
    std::complex<float> folded;
    float weight;      ///< 1 / the variance of |z|^2, on the data
    float power;       ///< |z|^2 less its noise, with those weights
    float silence_var; ///< the variance of `power` if nothing was sent
};
/// Writes one for each user.
void sum_opening(const element_state& state, int row, opening_sums* sums);

/// The same, once there are beliefs: gradients of the log-likelihood, and their curvatures.
struct belief_sums {
    float phase;
    float level;
    float curvature;
    float tilt; ///< a phase that grows with frequency
    float tilt_curvature;
    float distortion; ///< from 0, times the curvature
    float distortion_curvature;
    float unsure;    ///< the beliefs' variance over the noise's, as far as other users matter
    float precision; ///< of `seen` and the distortion
    float count;
};
/// Writes the row's `mean` and `variance`, and sums for each user.
void believe(element_state& state, int row, belief_sums* sums);

/// gain = `common` exp(j tilt (frequency - the user's centre)) on one row.
void write_gain(element_state& state, int row, int user, std::complex<float> common, float tilt);

/// What the beliefs say was sent on one row of one tile.
struct sent_row {
    complex_lanes* sent; ///< [U], the mean of t
    real_lanes* energy;  ///< [U], |sent|^2, and as much of t's variance as the user alone leaves
    real_lanes* hidden;  ///< dimensions of the noise that the beliefs have taken in
    real_lanes* excess;  ///< the energy of the white errors that `sent` leaves out, over the noise
    real_lanes* error;   ///< the sum of |sent|^2 times `errors`
};
enum class sent_part {
    known,  ///< only the known values
    points, ///< the data too, each user by its own belief
    joint,  ///< all that the sites and the samples together show, e too
};
void write_sent(const element_state& state,
                int tile,
                int row,
                sent_part part,
                const float* errors,
                const sent_row& out);

/// One user's part in the channel's regression, over some rows of a tile.
struct regression_rows {
    const complex_lanes* sent; ///< `step` apart, as `energy` is
    const real_lanes* energy;
    std::ptrdiff_t step;
    const real_lanes* weights;
    const float* courses; ///< [row][course_step], the functions of time
    int course_step;
    int rows;
    int orders;
    int width;
};
/// `regressors` [row][order] = course sent, times the weight unless `weights` is null.
void write_regressors(const regression_rows& in, complex_lanes* regressors);
/// Adds the weighted sums of course course' to [order][order]: times `energy` to the real parts of
/// `information`, and times |sent|^2 to those of `fitted`.
void add_information(const regression_rows& in, complex_lanes* information, complex_lanes* fitted);

} // namespace gr::langevin::kernels
