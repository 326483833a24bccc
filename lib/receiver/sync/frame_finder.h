// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/frame_shape.h"
#include "receiver/sync/pilot_matcher.h"

#include <optional>
#include <vector>

namespace gr::langevin {

/// Finds frames in unbounded sample streams. Each search covers one frame period of possible
/// starts, centred on where the next frame is due. Times count the samples appended.
class frame_finder
{
public:
    explicit frame_finder(frame_shape shape);

    /// Samples per antenna still needed for the next search.
    std::int64_t wanted() const;
    /// Takes at most wanted() samples from each antenna's stream.
    void append(const std::vector<const void*>& streams, int count);

    /// True if a whole frame could lie in what is held, although more is wanted.
    bool holds_more() const { return d_end - d_first >= d_span - d_shape.layout.max_offset; }

    /// Searches what is held and moves on. If it finds a frame, it writes that to `frame` and
    /// returns the time of its first slot.
    std::optional<std::int64_t> search(sample* frame);

private:
    struct candidate {
        std::int64_t start = 0;
        float score = 0;
        bool is_frame = false;
    };

    void read(int antenna, std::int64_t time, std::int64_t count, sample* out) const;
    /// Copies what is held of a few antennas, without DC offset or wild samples.
    void read_scouts();
    /// In cycles per sample, from how all that repeats in the scouts turns.
    double rough_carrier_offset() const;
    /// Fills d_match and d_power for a pilot starting at each time from d_first.
    void scan(double cycles);
    candidate best_start() const;
    /// Tries the last frame's carrier offset and, if the samples suggest one, another.
    std::optional<std::int64_t> locate();

    frame_shape d_shape;
    std::int64_t d_origin;                   ///< the earliest slot's time in the layout
    std::int64_t d_span;                     ///< from there to the end of the last slot
    std::int64_t d_capacity;                 ///< of each antenna's ring
    std::vector<std::int64_t> d_pilot_times; ///< from the origin to each pilot's first prefix
    std::vector<std::int64_t> d_data_times;  ///< to stretches of data as long as a pilot
    int d_spread;                            ///< lags over which one pilot's paths are added up

    std::vector<sample> d_rings;
    std::int64_t d_first; ///< the earliest start still possible
    std::int64_t d_end = 0;
    int d_first_scout = 0;
    double d_cycles = 0; ///< the carrier offset at which the last frame was found
    pilot_matcher d_matcher;
    Eigen::ArrayXXcf d_scouts; ///< time x scout
    std::vector<float> d_match;
    std::vector<float> d_power;
};

} // namespace gr::langevin
