// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/arrival_search.h"
#include "receiver/sync/carrier_meter.h"
#include "support/thread_pool.h"

#include <memory>

namespace gr::langevin {

/// Finds where each antenna's FFT windows belong within a frame, and each user's carrier offset.
class frame_timing
{
public:
    /// Both must outlive it.
    frame_timing(const frame_shape& shape, thread_pool& pool);

    void measure(const frame_samples& samples);

    const window_plan& plan() const { return d_placer.plan(); }
    /// By the pattern's turns: users who share a symbol get the offset that they share.
    const std::vector<carrier>& carriers() const { return d_carriers; }
    /// How far a turn's windows lie after the antennas', for a user outside the cyclic prefix.
    int shift_of(const pilot_pattern::turn& turn) const;

private:
    struct workspace {
        explicit workspace(const frame_shape& shape) : search(shape) {}
        arrival_search search;
        std::vector<sample> pilot;
    };

    void choose_scouts(const frame_samples& samples);
    void search_scouts(const frame_samples& samples);
    void search_others(const frame_samples& samples);
    double search_cycles(int user) const;
    arrival& link(int user, int antenna);

    const frame_shape& d_shape;
    thread_pool& d_pool;
    std::vector<std::unique_ptr<workspace>> d_work;
    std::vector<arrival_search::pattern> d_patterns; ///< by user, or one for all
    std::vector<int> d_turn_of;
    std::vector<int> d_no_delays;

    std::vector<int> d_scouts; ///< a few antennas, spread over the array
    std::vector<int> d_others;
    std::vector<int> d_guides; ///< the users, best heard first
    std::vector<float> d_quality;
    std::vector<arrival> d_arrivals; ///< [U][R]
    std::vector<arrival> d_votes;
    std::vector<carrier> d_carriers;
    window_placer d_placer;
};

} // namespace gr::langevin
