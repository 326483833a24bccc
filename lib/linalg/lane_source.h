// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/lanes.h"

#include <cstdint>

namespace gr::langevin {

/// Systems of up to so many users are detected with vectors in the lanes.
inline constexpr int most_lane_users = 8;

/// Vectors y = H x + z under white noise of variance 1, one in each lane. All values are finite.
/// A user who sends nothing in a lane has a zero row and column there.
struct lane_batch {
    /// H^H H: entry (u, v) with v <= u stands at u (u + 1) / 2 + v.
    kernels::complex_lanes gram[most_lane_users * (most_lane_users + 1) / 2];
    kernels::complex_lanes matched[most_lane_users]; ///< H^H y
    std::int64_t positions[kernels::lane_count];     ///< in the outputs; -1 for an unused lane
};

/// Where the batches of one call come from. Many threads load from it at once.
class lane_source
{
public:
    virtual ~lane_source() = default;

    virtual std::int64_t num_batches() const = 0;
    /// Places that no lane names are invalid.
    virtual std::int64_t num_positions() const = 0;
    virtual void load(std::int64_t index, lane_batch& batch) const = 0;
};

} // namespace gr::langevin
