// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/symbol_evidence.h"
#include "modulation/grid.h"
#include "receiver/tracking/frame_systems.h"

#include <gnuradio/langevin/constellation.h>

namespace gr::langevin {

/// What is believed of the symbols that the users sent: gain * (x + bend + e), with a point x of
/// unit mean energy, what the transmitter's model adds to it, and distortion e that no model
/// explains. Arrays are [T][S][U], like the systems' vectors, which also hold the gains.
struct frame_beliefs {
    /// `constellations` holds one for each user. `shape` and `systems` must outlive it.
    frame_beliefs(const frame_shape& shape,
                  const std::vector<constellation>& constellations,
                  frame_systems& systems);

    /// Starts a frame with only the pattern's values known. Absent users, and symbols that no
    /// antenna heard, are known to be 0.
    void reset(const resource_grid& grid, const link_model& link);
    void set_distortion(int user, float power);
    /// The mean variance of the points, in squared half-spacings.
    double doubt() const;

    std::size_t index(int tone, int symbol, int user) const
    {
        return (static_cast<std::size_t>(tone) * symbols + symbol) * users + user;
    }
    /// `count` of a tone's S U lanes.
    kernels::symbol_row row(int tone, int first, int count);

    struct alphabet {
        grid shape;
        float scale; ///< of the points as they are sent, against the pilots
        std::complex<double> fourth_moment;
        double kurtosis;
    };

    int tones;
    int symbols;
    int users;
    std::vector<alphabet> alphabets;
    std::vector<sample>& gains;
    std::vector<sample> seen;    ///< all that was sent, plus noise, with the other users removed
    std::vector<float> seen_var; ///< of that noise
    std::vector<sample> mean;    ///< of x
    std::vector<float> variance;
    std::vector<float> known;       ///< 1 where x is known
    std::vector<sample> bend;       ///< empty if there is none
    std::vector<sample> removed;    ///< the gain * bend that the systems are without, or empty
    std::vector<float> distortion;  ///< [S][U], the variance of e
    std::vector<float> frequencies; ///< [T], from the middle of the band

private:
    void know(std::size_t at, sample value);

    const frame_shape& d_shape;
    std::vector<float> d_real_tops; ///< [S][U]
    std::vector<float> d_imag_tops;
    std::vector<float> d_units;
    int d_highest_top = 1;
};

} // namespace gr::langevin
