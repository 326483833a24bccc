// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/lane_source.h"
#include "linalg/systems.h"
#include "receiver/model/belief_step.h"

namespace gr::langevin {

/// The link as a detector takes it: a system in the data for each element, under white noise of
/// variance 1. A user without data on an element has a zero row and column there.
class link_systems final : public lane_source
{
public:
    /// The plan and the state must last, unchanged, as long as the systems are read.
    void write(const link_frame& frame, const link_state& state);

    std::int64_t num_batches() const override
    {
        return static_cast<std::int64_t>(d_batches.size());
    }
    std::int64_t num_positions() const override { return d_plan->num_positions; }
    /// For up to most_lane_users.
    void load(std::int64_t index, lane_batch& batch) const override;

    /// The same for any number of users. A tone's rows share a block as far as they can.
    void write_blocks(const thread_pool& pool, systems& blocks) const;

    /// Whether so many rows share each factorisation that blocks are the quicker to detect.
    bool favours_blocks() const;

    /// [user], 0 for one that sent no data at all.
    const std::vector<std::uint8_t>& present() const { return d_present; }
    /// The positions that some antenna heard, and on which some user sent.
    std::int64_t heard_positions() const { return d_heard_positions; }

private:
    struct batch_place {
        int tile;
        int row;
        int run;
        unsigned lanes; ///< with data
    };

    std::int64_t position_of(int tile, int row, int lane) const;

    const frame_plan* d_plan = nullptr;
    const kernels::element_state* d_elements = nullptr;
    std::vector<row_run> d_runs;
    lane_grid d_grams;                  ///< [tile][run][U U]
    lane_grid d_matched;                ///< [tile][row][user]
    std::vector<batch_place> d_batches; ///< by tile, then by row
    std::vector<std::uint8_t> d_present;
    std::int64_t d_heard_positions = 0;
    std::vector<std::vector<kernels::complex_lanes>> d_rooms;
};

} // namespace gr::langevin
