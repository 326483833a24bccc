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

/// From `arrivals` [user][antenna], how many samples after its nominal start each antenna's FFT
/// window should lie so that every user's paths fall within `guard_len` samples of prefix.
std::vector<int> place_windows(const std::vector<arrival>& arrivals, int antennas, int guard_len);

} // namespace gr::langevin
