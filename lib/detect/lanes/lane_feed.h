// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/frame_source.h"
#include "kernels/lane_rows.h"
#include "linalg/lane_source.h"

namespace gr::langevin {

/// A thread's batch in work, and the room to load it.
struct lane_input {
    const kernels::complex_lanes* gram = nullptr;
    const kernels::complex_lanes* matched = nullptr;
    float weight = 1; ///< 1 / noise variance
    lane_batch batch;
    /// Where the lane's vector stands in the feed's `channels()`.
    std::int64_t channels[kernels::lane_count] = {};

    // Only from samples:
    kernels::real_lanes
        energy; ///< |y|^2 over the noise variance; 0 for a vector that is not usable
    kernels::lane_channels samples;
    std::vector<kernels::complex_lanes> memory;
};

/// Where the batches of one call come from. A run of batches may share their channels.
class lane_feed
{
public:
    virtual ~lane_feed() = default;

    virtual std::int64_t num_runs() const = 0;
    virtual int run_length() const { return 1; }
    /// `input` holds the run's previous step.
    virtual void load(std::int64_t run, int step, double noise_factor, lane_input& input) const = 0;
    /// Null if only Gram matrices are known.
    virtual const frame_source* samples() const { return nullptr; }

    /// The same vectors, for the detection that goes channel by channel.
    virtual const channel_source& channels() const = 0;
    /// From now on those may leave out the vectors whose positions are flagged.
    virtual void leave_out(const std::uint8_t*) {}
};

} // namespace gr::langevin
