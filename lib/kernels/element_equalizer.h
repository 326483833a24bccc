// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/element_state.h"

// Linear inference over all users of an element. A run shares each user's prior variance, and so
// one inverse: unlike the detector's expectation propagation, this costs U^2 an element, not U^3.
namespace gr::langevin::kernels {

/// Scratch for so many users.
inline std::size_t equalizer_room(int users) { return std::size_t{ 1 } * users * (users + 6); }

/// Moves the sites by `damping` towards the beliefs, and writes `seen`, `seen_var` and `alone`.
/// With a damping of 0 nothing is believed yet, and the gains on known values are only a guess.
void equalize(element_state& state, const element_run& run, float damping, complex_lanes* room);

/// The run as systems in gain x under white noise, with the bends, the known values and white
/// errors of the powers `loose` [U] taken out. Writes `gram` [U][U] and `matched` [row][U].
void whiten_run(const element_state& state,
                const element_run& run,
                const float* loose,
                complex_lanes* gram,
                complex_lanes* matched,
                complex_lanes* room);

/// One row of such a run as a system in x, in which only users with data have a part. `gram`
/// becomes the lower half, row by row.
void apply_gains(const element_state& state,
                 int tile,
                 int row,
                 const complex_lanes* run_gram,
                 const complex_lanes* row_matched,
                 complex_lanes* gram,
                 complex_lanes* matched);

} // namespace gr::langevin::kernels
