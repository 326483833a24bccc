// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/lanes.h"

#include <complex>
#include <vector>

namespace gr::langevin {

/// Unscaled discrete Fourier transforms of any size, of sixteen signals side by side. It holds
/// scratch, so each thread needs its own.
class fourier_transform
{
public:
    using signals = std::vector<kernels::complex_lanes>;

    explicit fourier_transform(int size);

    /// The least size from `at_least` on that is among the quickest.
    static int quick_size(int at_least);

    int size() const { return d_size; }

    /// `values` holds size() elements, a time or a bin each. Pointers into it do not last.
    void forward(signals& values) { run(values, false); }
    void inverse(signals& values) { run(values, true); }

    /// One signal, in place. It takes as long as sixteen.
    void forward(std::complex<float>* values) { run(values, false); }
    void inverse(std::complex<float>* values) { run(values, true); }

private:
    void run(signals& values, bool inverse);
    void run(std::complex<float>* values, bool inverse);
    void run_passes(signals& values, bool inverse);

    int d_size;
    std::vector<int> d_radices;
    std::vector<std::complex<float>> d_roots;
    /// A size with a large prime factor becomes a convolution with a chirp (Bluestein).
    std::vector<std::complex<float>> d_chirp;
    std::vector<std::complex<float>> d_chirp_spectrum;
    signals d_work;
    signals d_single;
};

} // namespace gr::langevin
