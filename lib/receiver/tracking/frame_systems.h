// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/prepared_systems.h"
#include "receiver/ofdm/resource_grid.h"
#include "receiver/pilots/link_model.h"

namespace gr::langevin {

/// A frame as systems, and their factorisations. A block is a tone and a run of symbols that
/// share the channel and the antennas. Vector k S + s is tone k of symbol s.
class frame_systems
{
public:
    struct run {
        int first = 0;
        int count = 0;
        bool is_whole = true; ///< no antenna is missing from it
        array_whitening whitening;
    };

    /// Both must outlive it.
    frame_systems(const frame_shape& shape, thread_pool& pool);

    /// Cuts the symbols into at least `pieces` runs, and wherever the antennas change. If that
    /// would take too much memory, an antenna is taken out of more symbols than it lost.
    void plan(resource_grid& grid, const link_model& link, int pieces = 1);

    /// Forms and factorises the systems. `extra` is empty or [vector][U]: what the users are
    /// known to send beside their points, which is subtracted.
    void solve(resource_grid& grid, const link_model& link, const std::vector<sample>& extra);
    /// Subtracts a change of that.
    void subtract(const std::vector<sample>& extra);

    int num_runs() const { return d_num_runs; }
    const run& run_of(std::int64_t block) const { return d_runs[block % d_num_runs]; }
    int tone_of(std::int64_t block) const { return static_cast<int>(block / d_num_runs); }
    /// Where the block's values start in an array [vector][U].
    std::size_t offset(std::int64_t block) const
    {
        return static_cast<std::size_t>(values.first_vector[block]) * values.num_users;
    }
    /// R x U, in the link's own memory or in `work`.
    views::const_view channel(const link_model& link, std::int64_t block, views::store& work) const;
    /// U x U, from a Hermitian matrix in the systems' row-major order.
    views::const_view square(const sample* row_major, views::store& work) const;

    systems values;
    prepared_systems prepared;

private:
    struct workspace {
        views::store channel, weighed, filter, small;
    };

    void form(std::int64_t block, resource_grid& grid, const link_model& link, workspace& work);
    void subtract(std::int64_t block, const std::vector<sample>& extra, workspace& work);
    void place_vectors(const resource_grid& grid, const link_model& link);

    const frame_shape& d_shape;
    thread_pool& d_pool;
    std::vector<workspace> d_work;
    std::vector<run> d_runs;
    int d_num_runs = 1;
};

} // namespace gr::langevin
