// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/carrier_meter.h"
#include "support/thread_pool.h"

#include <memory>

namespace gr::langevin {

/// Finds where each antenna's FFT windows belong within a frame, and the carrier offsets.
class frame_timing
{
public:
    /// Both must outlive it.
    frame_timing(const frame_shape& shape, thread_pool& pool);
    ~frame_timing();

    /// `cleaned` is the same frame without interference, but holds only the slots of the pilots.
    void measure(const frame_samples& samples, const frame_samples& cleaned);

    /// [R], samples after the FFT windows' nominal start.
    const std::vector<int>& windows() const { return d_windows; }
    /// [U], of the strongest path after those; 0 if none was found.
    const std::vector<int>& user_delays() const { return d_user_delays; }
    /// By the pattern's turns, or one for a grid. It is the offset that the users there share.
    const std::vector<carrier>& carriers() const { return d_carriers; }
    /// How far a turn's windows lie after the antennas', for a user outside the cyclic prefix.
    int shift_of(const pilot_pattern::turn& turn) const;

private:
    struct search;

    void measure_turns(const frame_samples& cleaned, bool again);
    /// Where the prefix that holds most of the paths ends.
    int find_roughly(const frame_samples& cleaned);
    void place_windows(const frame_samples& samples, int expected);

    const frame_shape& d_shape;
    thread_pool& d_pool;
    std::vector<int> d_antennas; ///< in an order in which any first few are spread over the array
    std::unique_ptr<search> d_search;
    std::vector<std::vector<sample>> d_work;
    std::vector<int> d_windows;
    std::vector<int> d_user_delays;
    std::vector<carrier> d_carriers;
};

} // namespace gr::langevin
