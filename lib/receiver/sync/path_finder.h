// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/pilot_probe.h"

#include <vector>

namespace gr::langevin {

/// How well a user's known waveform matches at each delay, as a mean over antennas.
struct delay_profile {
    /// [delay + range], in units of what noise gives on average.
    Eigen::ArrayXf powers;
    /// The number of independent values in each mean; 0 if nothing was heard.
    double count = 0;
    /// The power gain of a path that adds 1 to `powers`.
    double unit = 0;

    /// Whether a path with a tenth of the strongest one's power would stand out.
    bool is_clear() const;
};

struct path {
    int user;
    int delay;
    double power;
};

/// What a match far from the expected delay counts. A grid's known values may repeat beyond its
/// probes, and then a ghost is as strong as its path.
inline float stray_weight_of(const frame_shape& shape) { return shape.is_grid() ? 0.8F : 1; }

/// Tells the users' paths from their ghosts. A waveform also matches beside its true delay: by
/// its side lobes, a repeat or a tooth of its comb away, and where another user's resembles it.
class path_finder
{
public:
    /// Profiles reach from -`range` to `range`.
    path_finder(const frame_shape& shape, const std::vector<pilot_probe>& probes, int range);

    /// Adds the evidence that the paths lie within `reach` after each delay.
    void add_evidence(const std::vector<delay_profile>& profiles, Eigen::ArrayXd& evidence) const;

    /// Each user's strongest path comes before its others. In doubt, paths lie within about
    /// `reach` after `expected`. The result lasts until the next call.
    const std::vector<path>& find(const std::vector<delay_profile>& profiles, int expected);

private:
    struct candidate {
        path found;
        double rank;
        double margin; ///< the power that it has beyond what noise can give
    };

    void
    measure_ghosts(const frame_shape& shape, const pilot_probe& probe, wave_correlator& slider);
    /// The most that the path adds to a user's power at a delay.
    double ghost_of(const path& cause, int user, int delay) const;
    void list_candidates(int user, const delay_profile& profile, int expected);

    int d_users;
    int d_range;
    int d_reach;
    int d_ghost_range;
    double d_stray_weight;
    /// [user][sender]: the most that a path of gain 1 adds at each distance. Empty for nothing.
    std::vector<Eigen::ArrayXf> d_ghosts;
    std::vector<std::vector<int>> d_senders; ///< [user], those whose ghosts it has
    std::vector<path> d_likeliest;           ///< [user], its strongest match where it is expected
    std::vector<candidate> d_candidates;
    std::vector<std::vector<path>> d_by_user;
    std::vector<path> d_paths;
};

} // namespace gr::langevin
