// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/factored_channel.h"

#include <functional>
#include <vector>

// The MMSE residual, divided by the degrees of freedom that the fit leaves, estimates white noise.
// With more antennas than users that is the part of y outside the span of H. Otherwise only the
// weakest modes tell, and the estimate is iterated to its fixed point.

namespace gr::langevin {

struct noise_evidence {
    double energy = 0;  ///< in the caller's units
    double freedom = 0; ///< complex degrees of freedom
};

/// Measures a loaded channel at the given noise level, or at a first guess if that is 0.
noise_evidence measure_noise(factored_channel& channel, double noise_var);

/// Measures the listed channels of a frame at a noise level.
using noise_survey = std::function<std::vector<noise_evidence>(const std::vector<int>&, double)>;

/// The noise variance of a frame, from as many of its channels as that takes. 0 if none is valid.
double
pooled_noise_var(const frame& input, int num_antennas, int num_users, const noise_survey& survey);

/// Whether an energy, in units of a pooled noise level, may have come from that level.
bool agrees_with_noise(const noise_evidence& own);

/// Sets the channel's noise level: the pooled one, unless its own samples clearly disagree.
void adopt_noise_var(factored_channel& channel, double pooled);

} // namespace gr::langevin
