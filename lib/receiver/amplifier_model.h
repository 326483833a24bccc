// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/frame_shape.h"
#include "receiver/user_symbols.h"

#include <gnuradio/fft/fft.h>

namespace gr::langevin {

/// Explains a user's distortion as the compression of its power amplifier: the waveform x
/// becomes x + a x |x| + b x |x|^2. One per thread.
class amplifier_model
{
public:
    explicit amplifier_model(const frame_shape& shape);

    /// Fits a and b to `symbols`, and moves what they explain from `seen` to `compression`.
    /// A fit that chance could have given is not used.
    void fit(user_symbols& symbols);

private:
    /// The in-band spectrum of x |x|^power, for each column of `points`.
    Eigen::ArrayXXcd distort(const Eigen::ArrayXXcd& points, int power);

    const frame_shape& d_shape;
    /// Twice the FFT size: the amplifier sees a continuous waveform, whose products do not alias.
    int d_size;
    fft::fft_complex_rev d_to_time;
    fft::fft_complex_fwd d_to_frequency;
};

} // namespace gr::langevin
