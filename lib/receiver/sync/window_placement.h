// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <vector>

namespace gr::langevin {

/// When one user's strongest path reached one antenna.
struct arrival {
    int delay = 0;
    float quality = 0; ///< 0 if nothing was found
};

/// The weighted median delay, and the total quality. It reorders and thins out `votes`.
arrival consensus(std::vector<arrival>& votes);

struct window_plan {
    std::vector<int> windows;     ///< [R], samples after the FFT window's nominal start
    std::vector<int> user_delays; ///< [U], of the strongest path after that; 0 if none was found
};

/// Places the windows so that the paths of as many users as possible fall within `guard_len`
/// samples of prefix.
class window_placer
{
public:
    window_placer(int users, int antennas, int guard_len);

    /// `arrivals` is [user][antenna].
    void place(const std::vector<arrival>& arrivals);
    /// All zeros until the first `place`.
    const window_plan& plan() const { return d_plan; }

private:
    /// Each user's (or antenna's) delay, given the `others`. The steps index `arrivals`.
    void solve_side(const std::vector<arrival>& arrivals,
                    std::vector<arrival>& delays,
                    std::size_t step,
                    const std::vector<arrival>& others,
                    std::size_t other_step);
    /// The window offset that serves the most users.
    int best_offset();

    int d_guard_len;
    std::vector<arrival> d_by_user;
    std::vector<arrival> d_by_antenna;
    std::vector<arrival> d_votes;
    window_plan d_plan;
};

} // namespace gr::langevin
