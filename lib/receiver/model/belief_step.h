// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/model/link_state.h"
#include "receiver/model/noise_filters.h"

namespace gr::langevin {

/// Rows of a segment that share a factorisation.
struct row_run {
    frame_plan::stretch rows;
    int segment;
};

/// Splits the segments where the noise level changes and, if `by_pattern`, where the pattern does.
std::vector<row_run>
list_runs(const link_frame& frame, const link_state& state, bool by_pattern, int longest);
/// The channel's own error counts as noise in its weight.
kernels::element_run
run_on(const link_frame& frame, const link_state& state, const row_run& run, int tile);

/// Updates x, by expectation propagation.
class belief_step
{
public:
    explicit belief_step(const thread_pool& pool) : d_spaces(pool.size()) {}

    /// Brings the filters and the matched outputs up to date with h, a and n.
    void match(const link_frame& frame, link_state& state);
    /// Tells the users apart. The sites move towards the beliefs by `damping`; 0 is for the first
    /// time, and is linear.
    void separate(const link_frame& frame, double damping, link_state& state);
    /// Weighs each user's points. The sums are [row][user], and last until the next call.
    const std::vector<kernels::belief_sums>& believe(const link_frame& frame, link_state& state);

private:
    struct space {
        noise_filter precision;
        std::vector<kernels::complex_lanes> channel;
        std::vector<kernels::complex_lanes> filter;
        std::vector<kernels::complex_lanes> room;
    };

    void match_tile(const link_frame& frame, int tile, int segment, link_state& state, space& work);

    std::vector<space> d_spaces;
    std::vector<kernels::belief_sums> d_sums;
};

} // namespace gr::langevin
