// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/lanes.h"

#include <cstdint>
#include <vector>

namespace gr::langevin {

/// What each user sends on each element of a frame: a known value, data or nothing. An element is
/// one tone of one row; tone k is lane k % 16 of tile k / 16.
struct frame_plan {
    /// An OFDM symbol, or the mean of several equal ones that follow one another.
    struct row {
        double time = 0; ///< of its middle, in samples
        int repeats = 1; ///< its noise variance is that of one symbol over this
    };

    int users = 0;
    int antennas = 0;
    int fft_size = 0;
    /// The known values tell paths apart whose delays after the window lie from 0 to this.
    double reach = 0;
    std::vector<int> frequencies; ///< [tone], signed and rising, in subcarriers
    std::vector<row> rows;        ///< in order of time

    kernels::tiled<kernels::complex_lanes> known; ///< [tile][row][user], 0 where none is sent
    kernels::tiled<std::uint16_t> data;           ///< [tile][row][user], bit i for lane i
    /// [row][tiles() * 16], where an element's decisions stand in the outputs; -1 without data.
    std::vector<std::int32_t> positions;
    std::int64_t num_positions = 0;
    /// [user], the rows from `first` to before `last`: the shortest stretch whose known values
    /// give the user's whole channel. A carrier offset has had the least time to turn it there.
    struct stretch {
        int first = 0;
        int last = 0;
    };
    std::vector<stretch> anchors;

    int tones() const { return static_cast<int>(frequencies.size()); }
    int tiles() const { return kernels::tiles_for(tones()); }
    int num_rows() const { return static_cast<int>(rows.size()); }
    /// How many of a tile's lanes are tones.
    int width(int tile) const
    {
        return std::min(kernels::lane_count, tones() - tile * kernels::lane_count);
    }
};

} // namespace gr::langevin
