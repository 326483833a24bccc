// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/plan.h"

#include <gnuradio/langevin/carrier_allocation.h>

namespace gr::langevin {

/// Makes plans for the frames of GNU Radio's carrier allocator. A row is an OFDM symbol, counted
/// from the first sync word, and a position is a point's number in the allocator's input.
class allocation_planner
{
public:
    /// Throws std::invalid_argument if the allocation is faulty or cannot separate the users.
    allocation_planner(carrier_allocation allocation, int antennas);

    int users() const { return d_shortest.users; }
    int fft_len() const { return d_given.fft_len; }
    int sync_words() const { return static_cast<int>(d_given.sync_words.front().size()); }
    /// [tone], its place in a shifted spectrum.
    const std::vector<int>& bins() const { return d_bins; }
    /// The tones of a row after the sync words, in the order in which they are filled.
    const std::vector<int>& data_tones(int row) const;
    std::int64_t points_before(int row) const;

    /// Throws std::invalid_argument if a frame of so many rows has no data or is too large.
    void check_length(std::int64_t rows) const;
    /// `fills` is [user], its points in the last row. Throws std::invalid_argument if the frame
    /// ends before the known values separate the users.
    frame_plan plan(int rows, const std::vector<int>& fills) const;

private:
    void check_symbols() const;
    void list_tones();
    void check_overlaps() const;
    frame_plan elements(int rows, const std::vector<int>& fills) const;

    carrier_allocation d_given;
    std::vector<int> d_bins;
    std::vector<std::vector<int>> d_data_tones;
    std::vector<std::vector<int>> d_pilot_tones;
    std::vector<std::int64_t> d_before; ///< [set + 1], the points of the sets before
    /// Of the sync words and each set once. Its analysis holds for any frame that has its anchors.
    frame_plan d_shortest;
};

} // namespace gr::langevin
