// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/ofdm/resource_grid.h"
#include "receiver/pilots/channel_smoother.h"
#include "receiver/pilots/link_model.h"
#include "support/thread_pool.h"

namespace gr::langevin {

/// What a frame's pilots tell by themselves: who is there, the channel and the noise.
class pilot_estimator
{
public:
    /// All three must outlive it.
    pilot_estimator(const frame_shape& shape, const delay_models& models, thread_pool& pool);

    /// Also takes dead antennas and bursts of noise out of the grid.
    void estimate(resource_grid& grid, link_model& link);

private:
    /// Of one user on one antenna, in the units of the first whitening.
    struct measurement {
        double noise = 0; ///< at a pilot value of 1
        double power = 0; ///< per tone, with the noise
    };

    measurement& at(int user, int antenna);
    void measure(resource_grid& grid, link_model& link);
    bool is_smooth(const resource_grid& grid);
    void level_antennas(const resource_grid& grid, link_model& link);
    void drop_deaf_antennas(const resource_grid& grid, link_model& link);
    void smooth_user(int user, resource_grid& grid, link_model& link, int worker);
    void add_channel_errors(const resource_grid& grid, link_model& link);
    void discard_bursts(resource_grid& grid, const link_model& link);

    const frame_shape& d_shape;
    const delay_models& d_models;
    thread_pool& d_pool;
    std::vector<channel_smoother> d_smoothers;
    array_whitening d_whitening;
    std::vector<float> d_first_scale;        ///< [R], the variances of the first whitening
    std::vector<measurement> d_measurements; ///< [U][R]
    std::vector<float> d_powers;             ///< [U][R], work space
    std::vector<double> d_user_noise;        ///< [U], against the antennas' levels
    std::vector<double> d_errors;            ///< [U], of the channel, against the noise
    std::vector<double> d_levels;            ///< [R]
    std::vector<double> d_values;
};

} // namespace gr::langevin
