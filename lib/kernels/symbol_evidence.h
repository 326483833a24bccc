// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>

// One tone's symbols, with the OFDM symbols and users side by side in the lanes. A user sends
// gain * (x + bend + e): a point x, what its transmitter is known to add, and distortion e.
namespace gr::langevin::kernels {

struct symbol_row {
    int count;
    const std::complex<float>* seen; ///< what was sent, plus noise
    const float* seen_var;
    const std::complex<float>* gains;
    const std::complex<float>* bend; ///< may be null
    const float* known;              ///< 1 where `mean` is known, and must stay
    std::complex<float>* mean;       ///< of x
    float* variance;

    const float* real_top; ///< an axis has the levels -top, -top + 2, ..., top, times `unit`
    const float* imag_top;
    const float* unit;
    const float* distortion; ///< the variance of e
    int highest_top;
    float frequency;
};

/// Rows of sums over tones, `stride` apart.
struct lane_sums {
    float* first;
    std::ptrdiff_t stride;
};

/// With z = seen / gain, v its noise, w = 1 / v and b = 1 / (1 + 20 v). They need no decisions.
enum blind_sum {
    // Over known values m:
    known_match_real, ///< w z conj(m)
    known_match_imag,
    known_energy,    ///< w |m|^2
    known_frequency, ///< that times the frequency
    known_seen,      ///< w |z|^2, where m is not 0
    known_count,
    // Over data:
    fourth_real, ///< b z^4
    fourth_imag,
    fourth_power, ///< b |z|^4, less the noise's part
    data_power,   ///< b (|z|^2 - v)
    data_noise,   ///< b v
    data_weight,  ///< b
    data_frequency,
    blind_sums
};

/// With z = seen / gain - bend, v its noise and distortion, and w = 1 / v.
enum decided_sum {
    match_real, ///< w z conj(mean)
    match_imag,
    match_energy,      ///< w E|x|^2
    match_information, ///< that, less what doubt takes away
    match_frequency,   ///< the energy times the frequency
    surplus,           ///< w^2 (E|z - x|^2 - v)
    surplus_weight,    ///< w^2
    anchor_real,       ///< the match, over known values only
    anchor_imag,
    anchor_energy,
    decided_sums
};

void add_blind_sums(const symbol_row& row, lane_sums sums);

/// Sets the mean and variance of every symbol that is not known. `sums.first` may be null.
void decide_softly(const symbol_row& row, lane_sums sums);

} // namespace gr::langevin::kernels
