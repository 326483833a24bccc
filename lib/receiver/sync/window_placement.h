// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <vector>

namespace gr::langevin {

/// When one user's strongest path reached one antenna.
struct arrival {
    int delay = 0;
    float quality = 0; ///< 0 if nothing was found
};

/// The weighted median delay, and the total quality.
arrival consensus(std::vector<arrival> votes);

struct window_plan {
    std::vector<int> windows;     ///< [R], samples after the FFT window's nominal start
    std::vector<int> user_delays; ///< [U], of the strongest path after that; 0 if none was found
};

/// From `arrivals` [user][antenna], places the windows so that the paths of as many users as
/// possible fall within `guard_len` samples of prefix.
window_plan place_windows(const std::vector<arrival>& arrivals, int antennas, int guard_len);

} // namespace gr::langevin
