// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/lanes.h"

#include <array>
#include <cstdint>

// Sixteen signals side by side: an array of complex_lanes, with an element for each time or bin.
namespace gr::langevin::kernels {

template <typename T>
using lane_pointers = std::array<T*, lane_count>;

/// out[t] = (sample t of each source - offset) * factors[t]. A source holds pairs of I and Q.
struct lane_reading {
    int count;
    const complex_lanes& offset;
    const std::complex<float>* factors;
};
void gather(const lane_pointers<const float>& sources, const lane_reading& how, complex_lanes* out);
void gather(const lane_pointers<const std::int16_t>& sources,
            const lane_reading& how,
            complex_lanes* out);

/// Lane j of out[i] becomes lane i of *in[j], for i below `count`.
void transpose(const lane_pointers<const complex_lanes>& in, int count, complex_lanes* out);

/// The sum of the squared sizes of values[places[i]].
real_lanes energy_at(const complex_lanes* values, const int* places, int count);

/// out[lane * count + i] is the squared size of that lane of values[i], for the first `signals`.
void powers_by_lane(const complex_lanes* values, int count, int signals, float* out);

/// Two stretches of the first `signals` lanes.
struct stretch_pair {
    const complex_lanes* early;
    const complex_lanes* late;
    int count;
    int signals;
};
/// Adds late[i] conj(early[i]) to products[i] and the mean power of the two to powers[i], each lane
/// scaled to a mean power of 1. Returns how many lanes count: those that are neither 0 nor corrupt.
int add_coherence(const stretch_pair& stretches, complex_lanes* products, real_lanes* powers);

/// out[i] = values[i] * factors[i], or with `adding` plus that.
void multiply(const complex_lanes* values,
              const std::complex<float>* factors,
              int count,
              complex_lanes* out,
              bool adding = false);

/// One pass of a Stockham FFT: `stride` interleaved transforms of `radix` x `groups` points.
struct fft_pass {
    int radix;
    int groups;
    int stride;
    /// exp(-2 pi j i / n), for each i below n = radix x groups x stride.
    const std::complex<float>* roots;
    bool inverse;
};
void run_pass(const fft_pass& pass, const complex_lanes* in, complex_lanes* out);

} // namespace gr::langevin::kernels
