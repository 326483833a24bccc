// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/tracking/channel_tracker.h"
#include "receiver/tracking/series_smoother.h"

namespace gr::langevin {

/// Follows antennas that have oscillators of their own. Turning the grid back by each antenna's
/// phase in each symbol keeps the channel, and so its factorisation, the same for all symbols.
class antenna_phases
{
public:
    /// Both must outlive it.
    antenna_phases(const frame_shape& shape, thread_pool& pool);

    void reset();

    /// Turns the grid if the phases stand out of the noise. Returns the share of the noise that
    /// they were.
    double update(resource_grid& grid, const link_model& link, const channel_tracker& channel);

private:
    struct part {
        views::store sent, left, weighed, work;
        std::vector<float> scores;   ///< [S][R]
        std::vector<float> energies; ///< [S][R]
    };

    void measure(resource_grid& grid, const link_model& link, const channel_tracker& channel);

    const frame_shape& d_shape;
    thread_pool& d_pool;
    std::vector<part> d_parts; ///< a fixed number, so that the sums do not depend on the threads
    array_whitening d_whitening;
    std::vector<double> d_phases; ///< [S][R], undone so far
    std::vector<sample> d_turns;  ///< [S][R]
    std::vector<reading> d_readings;
    std::vector<double> d_course;
    series_smoother d_smoother;
};

} // namespace gr::langevin
