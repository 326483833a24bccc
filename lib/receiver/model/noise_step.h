// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/model/link_state.h"
#include "receiver/model/noise_filters.h"

namespace gr::langevin {

/// Updates n from the residual. It allows for the noise that the channel and the beliefs have taken
/// in, and for the channel's own error where the channel was not fitted.
class noise_step
{
public:
    /// How the noise has changed, in the units of what it was before.
    struct outcome {
        double level;      ///< on average
        double data_level; ///< in the rows that are more than anchors
        double quietest;   ///< the harmonic mean over the antennas, which a loud one cannot move
    };

    explicit noise_step(const thread_pool& pool) : d_spaces(pool.size()) {}

    outcome update(const link_frame& frame, link_state& state);

private:
    struct space {
        noise_filter whitening;
        std::vector<kernels::complex_lanes> white;
        std::vector<kernels::real_lanes> sums;
        views::store samples;
        views::store covariance;
        source_finder finder;
    };

    void measure_elements(const link_frame& frame, int band, const link_state& state, space& work);
    outcome fit_scales(const link_frame& frame, link_state& state);
    void fit_band(const link_frame& frame, int band, link_state& state, space& work);

    std::vector<space> d_spaces;
    real_grid d_energies;         ///< [tile][row][1], of the residual, made white
    real_grid d_expected;         ///< the same, if the noise is as the state has it
    std::vector<int> d_heard;     ///< [row], how many antennas count
    std::vector<double> d_own;    ///< [band][antenna], the energy that is no source's
    std::vector<double> d_counts; ///< the same, of noise with variance 1
};

} // namespace gr::langevin
