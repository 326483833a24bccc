// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/frame_shape.h"
#include "receiver/series_smoother.h"
#include "receiver/user_symbols.h"

#include <gnuradio/langevin/constellation.h>

#include <vector>

namespace gr::langevin {

/// Follows one user's phase and gain from its pilot through the data symbols.
class gain_tracker
{
public:
    gain_tracker(const frame_shape& shape, int user, const constellation& points);

    /// Starts a frame from the carrier offset, in cycles per sample, and from `symbols` seen at
    /// unit gain: by the tracking tones or, without any, by the constellation's symmetry.
    /// `numbers` says which of the frame's symbols those are.
    void acquire(const user_symbols& symbols,
                 const std::vector<int>& numbers,
                 double carrier_offset,
                 double carrier_offset_var);

    /// Improves the gains from beliefs formed under them, and rescales `symbols` to match.
    void follow(user_symbols& symbols);

    const Eigen::RowVectorXcd& gains() const { return d_gains; }
    /// In cycles per sample, over pilot and data together.
    double carrier_offset() const;

private:
    struct measurement {
        std::complex<double> gain;
        double variance;
    };
    std::vector<measurement> measure_tracking_tones(const user_symbols& symbols) const;
    std::vector<measurement> measure_blindly(const user_symbols& symbols) const;
    void smooth(const std::vector<reading>& phases, const std::vector<reading>& levels);

    const frame_shape& d_shape;
    double d_pilot_time; ///< of its middle
    std::complex<double> d_fourth_moment;
    bool d_has_tracking_tones = false;

    std::vector<double> d_times; ///< of the frame's symbols, from the pilot
    double d_drift = 0;          ///< radians per sample, by the pilot
    double d_drift_var = 0;
    std::vector<double> d_phases; ///< unwrapped, beyond that drift
    std::vector<double> d_levels; ///< logarithms
    Eigen::RowVectorXcd d_gains;
};

} // namespace gr::langevin
