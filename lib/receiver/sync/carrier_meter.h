// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/frame_samples.h"

#include <limits>
#include <vector>

namespace gr::langevin {

struct carrier {
    double cycles = 0; ///< per sample
    double variance = std::numeric_limits<double>::infinity();
    /// The share of the received power that repeats.
    double coherence = 0;

    /// The offset as far as it stands out from its own error. Undoing an error would do harm.
    double trusted() const;
};

/// From the sum `turn` of products of samples `lag` apart, whose error has the variance `chance`.
/// It is not measured if noise could have given that sum.
carrier carrier_from(std::complex<double> turn, double chance, int lag);

/// Measures a carrier offset by the turn between a pilot's repeats or, if it has none, between
/// prefix and symbol. The pilot's windows start `delays[antenna]` samples after `where`. It takes
/// `antennas` in their order, until it has seen enough.
carrier measure_carrier(const frame_samples& samples,
                        frame_layout::position where,
                        const std::vector<int>& antennas,
                        const std::vector<int>& delays,
                        std::vector<sample>& work);

} // namespace gr::langevin
