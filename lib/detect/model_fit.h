// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/factored_channel.h"

#include <functional>
#include <vector>

// The distance from y to the decisions tells the noise level, as long as the decisions are right.
// A few vectors of a frame are tried before the rest, with no more effort than that takes.

namespace gr::langevin {

enum class effort { feedback, tree, anneal };

/// How well some vectors of a frame fit, in units of the noise level that they were tried at.
struct fit_sample {
    std::vector<float> fits; ///< 1 is expected
    float chance_fit = 0;    ///< summed over them
};

/// Tries about that many vectors, at that multiple of the noise level.
using fit_trial = std::function<const fit_sample&(effort, int vectors, double noise_factor)>;

/// How well the best answer fits samples that are unrelated to the channel; the true one fits at 1.
/// Below about 1.4 a good fit proves nothing.
float chance_fit(factored_channel& channel);

inline constexpr float telling_chance_fit = 1.4F;
/// Less excess noise is corrected, but could be the error of a fair estimate.
inline constexpr double misfit_factor = 2.5;

/// Whether far less of the samples lies in the span of H than the users would put there.
bool lacks_signal(factored_channel& channel);

/// The factor by which the noise is stronger than assumed; 1 unless the samples are clear about it.
double excess_noise(int num_users, const fit_trial& trial);

/// The factor by which an estimate from the weakest modes alone overstates the noise, inverted.
double overstated_noise(int num_users, const fit_trial& trial);

} // namespace gr::langevin
