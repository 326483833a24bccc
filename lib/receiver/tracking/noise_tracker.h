// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/tracking/equalizer.h"

namespace gr::langevin {

/// Learns the array's noise from what the symbol estimates leave of the data.
class noise_tracker
{
public:
    /// All four must outlive it.
    noise_tracker(const frame_systems& systems,
                  const frame_beliefs& beliefs,
                  const equalizer& estimates,
                  thread_pool& pool);

    /// Returns the relative change that the data call for. The link's noise follows only if that
    /// is above `tolerance`, which spares most frames a second factorisation. With
    /// `trust_pilots` it does not fall below what they showed.
    double update(resource_grid& grid, link_model& link, double tolerance, bool trust_pilots);

private:
    struct observation {
        std::int64_t block;
        int first_column;
        int count;
    };
    struct workspace {
        views::store channel, sent, square, spread;
    };

    void choose(int vectors, bool every_tone);
    /// Fills in the residuals, and the noise that the symbol estimates took up.
    void observe(resource_grid& grid, const link_model& link, bool keep_spreads);
    double fit_variances(const resource_grid& grid, const link_model& link);
    double fit_sources(resource_grid& grid, const link_model& link);
    void emphasise_tones(const link_model& link);

    const frame_systems& d_systems;
    const frame_beliefs& d_beliefs;
    const equalizer& d_estimates;
    thread_pool& d_pool;
    std::vector<workspace> d_work;
    std::vector<observation> d_observed;
    views::store d_residuals;      ///< R x vectors
    std::vector<float> d_absorbed; ///< [observation][R], per vector
    std::vector<float> d_least;
    std::vector<float> d_left_over;
    std::vector<double> d_ratios;
    views::store d_scatter;
    views::store d_white;
    source_finder d_finder;
    array_noise d_fitted;
};

} // namespace gr::langevin
