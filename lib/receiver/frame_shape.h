// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/frame_layout.h>

#include <Eigen/Core>

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::langevin {

using sample = std::complex<float>;
inline constexpr double two_pi = 6.283185307179586;

inline int bytes_per_sample(sample_type type) { return type == sample_type::sc16 ? 4 : 8; }

/// A subcarrier on which the pilot measures the channel.
struct tone {
    int bin = 0;
    int frequency = 0;   ///< signed, in subcarriers
    int data_index = -1; ///< its place in the output; -1 if it carries `known`
    std::complex<double> known;
};

/// A checked layout for one array, and what follows from it.
struct frame_shape {
    /// Throws std::invalid_argument if the layout contradicts itself or exceeds the limits.
    frame_shape(frame_layout description, int num_antennas);

    std::int64_t time_of(frame_layout::position where) const
    {
        return layout.slot_times[where.slot] + where.sample;
    }
    /// Samples from the start of a user's first training window to the end of the last.
    int pilot_len() const { return (layout.pilot_repeats - 1) * layout.pilot_stride + fft_size; }
    /// After how many samples a pilot repeats or, if it does not, its prefix does.
    int repeat_lag() const { return layout.pilot_repeats > 1 ? layout.pilot_stride : fft_size; }
    /// The part of the cyclic prefix over which the users' paths may be spread.
    int guard_len() const;
    /// How far a window must move to bring a path of this delay into the guard; 0 if it is there.
    int shift_for(double delay) const;
    /// What a delay of so many samples does to each tone.
    Eigen::ArrayXcf delay_response(int delay) const;

    frame_layout layout;
    int antennas;
    int users;
    int slots;
    int symbols;
    int subcarriers;
    int fft_size;
    std::vector<tone> tones; ///< in order of frequency
};

/// What the front end hands to the channel estimator; the float type is const for reading.
template <typename Sample, typename Float>
struct basic_spectra {
    Sample* pilots;      ///< least-squares channel estimates [U][tone][R]
    Sample* symbols;     ///< [S][tone][R]
    Float* measurements; ///< the five arrays below, one after another

    /// [U], in cycles per sample.
    Float* carrier_offset() const { return measurements; }
    Float* carrier_offset_var(const frame_shape& shape) const { return measurements + shape.users; }
    /// [U], how many samples into the windows each user's strongest path lay.
    Float* user_delay(const frame_shape& shape) const
    {
        return carrier_offset_var(shape) + shape.users;
    }
    /// [R], how many samples after their nominal start the FFT windows lay.
    Float* timing(const frame_shape& shape) const { return user_delay(shape) + shape.users; }
    /// [R], mean power of the empty bins beside `pilots`; 0 if there are none.
    Float* noise_floor(const frame_shape& shape) const { return timing(shape) + shape.antennas; }
};
using spectra = basic_spectra<sample, float>;
using const_spectra = basic_spectra<const sample, const float>;

} // namespace gr::langevin
