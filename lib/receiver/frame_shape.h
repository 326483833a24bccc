// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/pilot_pattern.h"
#include "receiver/plan.h"

#include <gnuradio/langevin/frame_layout.h>

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::langevin {

using sample = std::complex<float>;
inline constexpr double two_pi = 6.283185307179586;
/// A bin below this share of the strongest one's amplitude counts as empty.
inline constexpr float empty_bin = 1e-3F;
inline constexpr int max_fft_size = 16384;
inline constexpr int max_slot_len = 1 << 24;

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

    /// Whether the data lie among the known symbols, as from_grid() puts them.
    bool is_grid() const { return !layout.data_mask.empty(); }
    std::int64_t time_of(frame_layout::position where) const
    {
        return layout.slot_times[where.slot] + where.sample;
    }
    /// Samples from the start of a user's first training window to the end of the last.
    int pilot_len() const { return (layout.pilot_repeats - 1) * layout.pilot_stride + fft_size; }
    /// Training symbols that follow one another without a prefix share a double one.
    int pilot_prefix() const
    {
        return layout.pilot_stride > fft_size ? layout.pilot_stride - fft_size : 2 * layout.cp_len;
    }
    /// After how many samples a pilot repeats or, if it does not, its prefix does.
    int repeat_lag() const { return layout.pilot_repeats > 1 ? layout.pilot_stride : fft_size; }
    /// The part of the cyclic prefix over which the users' paths may be spread. It is no
    /// more than a comb of pilots can resolve.
    int guard_len() const;
    /// The tone at the carrier frequency; -1 if it is not used.
    int dc_tone() const;
    /// How far a window must move to bring a path of this delay into the guard; 0 if it is there.
    int shift_for(double delay) const;
    /// What a delay of so many samples does to each tone.
    void delay_response(int delay, std::vector<sample>& response) const;
    /// The power of the training symbol on the first tone.
    double training_power() const { return std::norm(layout.training[tones[0].bin]); }

    frame_layout layout;
    int antennas;
    int users;
    int slots;
    /// The outputs are [symbols][subcarriers]: one row if the symbols differ in their data.
    int symbols;
    int subcarriers;
    int fft_size;
    std::vector<tone> tones; ///< in order of frequency
    pilot_pattern pattern;
    frame_plan plan;
};

} // namespace gr::langevin
