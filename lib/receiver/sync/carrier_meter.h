// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/frame_samples.h"

#include <vector>

namespace gr::langevin {

struct carrier {
    double cycles = 0; ///< per sample
    double variance = 1;

    bool is_certain() const { return cycles * cycles > 16 * variance; }
};

/// Measures a carrier offset by the turn between a pilot's repeats or, if it has none, between
/// prefix and symbol. The pilot's windows start `delays[antenna]` samples after `where`.
carrier measure_carrier(const frame_samples& samples,
                        frame_layout::position where,
                        const std::vector<int>& antennas,
                        const std::vector<int>& delays,
                        std::vector<sample>& work);

} // namespace gr::langevin
