// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/tracking/frame_beliefs.h"

#include <gnuradio/fft/fft.h>

namespace gr::langevin {

/// Explains a user's distortion by what transmitters do to a waveform x. One per thread.
///
///   an amplifier compresses it       x |x| and x |x|^2, as an analogue or a sampled waveform
///   unequal I and Q mirror it        conj(x)
///   a carrier offset turns it        x times a ramp across the FFT window
///   the oscillator leaks into it     a constant
class transmitter_model
{
public:
    /// `shape` must outlive it.
    explicit transmitter_model(const frame_shape& shape);

    /// Sets the user's bend to the terms that chance could not have given, and returns its power.
    /// `delay` is how many samples into the windows the user's paths lie.
    float fit(frame_beliefs& beliefs, int user, int delay);

private:
    enum term {
        points,
        cubic,
        quadratic,
        cubic_alias,
        quadratic_alias,
        image,
        ramp,
        leak,
        error,
        terms
    };

    void list_terms(const frame_beliefs& beliefs, int user, int symbol, int delay);
    /// Least squares over the terms that matter, picked one at a time. Returns their number.
    int regress(double noise, sample* coefficients) const;

    const frame_shape& d_shape;
    /// Twice the FFT size: an amplifier sees a continuous waveform, whose products do not alias.
    int d_size;
    fft::fft_complex_rev d_to_time;
    fft::fft_complex_fwd d_to_frequency;
    std::vector<int> d_bins;    ///< of each tone, at that size
    std::vector<int> d_mirrors; ///< the tone at the opposite frequency, or -1
    views::store d_terms;       ///< (S T) x terms
    views::store d_weighted;
    std::vector<float> d_weights;
};

} // namespace gr::langevin
