// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/frame_shape.h"

#include <gnuradio/fft/fft.h>

#include <vector>

namespace gr::langevin {

/// A user's whole pilot as it is sent, from the start of its first cyclic prefix.
std::vector<sample> pilot_waveform(const frame_shape& shape);

/// Slides the pilot over a stretch of samples. One per thread.
class pilot_matcher
{
public:
    /// Each call of `match` tries `num_lags` successive starts.
    pilot_matcher(const frame_shape& shape, int num_lags);

    int pilot_len() const { return static_cast<int>(d_waveform.size()); }
    int num_lags() const { return d_num_lags; }
    int input_len() const { return pilot_len() + d_num_lags - 1; }

    /// Expect a pilot that is `cycles` per sample off the carrier.
    void tune(double cycles);

    /// Where the caller puts input_len() samples before each `match`.
    sample* input() { return d_forward.get_inbuf(); }

    /// For each lag, the share of the energy there that the pilot explains. Noise gives about
    /// 1 / pilot_len(); silence, NaN and infinity give 0.
    const std::vector<float>& match();
    /// For each lag of the last `match`, the energy there.
    const std::vector<float>& energies() const { return d_energy; }

private:
    std::vector<sample> d_waveform;
    int d_num_lags;
    int d_size;
    fft::fft_complex_fwd d_forward;
    fft::fft_complex_rev d_inverse;
    std::vector<sample> d_spectrum;
    double d_cycles = 0;
    std::vector<float> d_power;
    std::vector<float> d_energy;
    std::vector<float> d_match;
};

} // namespace gr::langevin
