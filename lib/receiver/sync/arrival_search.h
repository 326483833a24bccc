// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/frame_samples.h"
#include "receiver/sync/window_placement.h"

#include <gnuradio/fft/fft.h>

#include <vector>

namespace gr::langevin {

/// Finds when one user's pilot reached one antenna. One per thread.
///
/// A pilot of many repeats is folded onto one of them first. A short correlation then gives the
/// delay up to whole repeats, and the pilot's two ends give the rest.
class arrival_search
{
public:
    /// A user's pilot, as the search needs it.
    struct pattern {
        std::vector<sample> cycle;    ///< one period of the waveform, twice over
        std::vector<sample> spectrum; ///< of one period
        float energy = 0;             ///< of the whole pilot
    };

    /// `shape` must outlive it.
    explicit arrival_search(const frame_shape& shape);

    pattern pattern_of(int user);

    /// Expect this pilot, `cycles` per sample off the carrier.
    void tune(const pattern& pilot, double cycles);

    /// The quality is the share of the energy that the pilot explains.
    arrival find(const frame_samples& samples, frame_layout::position where, int antenna);

    /// Noise explains about 1 / this.
    int pilot_len() const { return d_pilot_len; }

private:
    /// The lag, among `lag` plus whole periods, at which the most repeats match.
    int unfold(int lag, float& match);

    const frame_shape& d_shape;
    int d_pilot_len; ///< from the start of its first prefix
    int d_lags;
    int d_period;
    int d_periods; ///< that cover every lag
    fft::fft_complex_fwd d_forward;
    fft::fft_complex_rev d_inverse;
    const pattern* d_pattern = nullptr;
    std::vector<sample> d_turns;    ///< undo the offset from one period to the next
    std::vector<sample> d_rotation; ///< and within one; empty if that is not needed
    std::vector<sample> d_samples;
    std::vector<float> d_power;
    std::vector<sample> d_matches;
};

} // namespace gr::langevin
