// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/lane_source.h"
#include "linalg/systems.h"

namespace gr::langevin {

/// Systems with their vectors in the lanes, and their gains in the channel.
class system_lanes final : public lane_source
{
public:
    static bool can_hold(const systems& input);

    /// `input` must outlive it. Throws std::invalid_argument unless the lanes can hold it.
    explicit system_lanes(const systems& input);

    std::int64_t num_batches() const override;
    std::int64_t num_positions() const override { return d_input.num_positions; }
    void load(std::int64_t index, lane_batch& batch) const override;

private:
    const systems& d_input;
};

} // namespace gr::langevin
