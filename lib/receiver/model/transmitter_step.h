// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/model/link_state.h"

#include <memory>

namespace gr::langevin {

/// Updates d: what each transmitter adds to its points.
class transmitter_step
{
public:
    explicit transmitter_step(const thread_pool& pool);
    ~transmitter_step();

    /// The part that nothing predicts, which is 0 unless `may_err`. Returns the change of its
    /// power, over the noise.
    static double fit_errors(const link_frame& frame,
                             const std::vector<kernels::belief_sums>& sums,
                             bool may_err,
                             link_state& state);
    /// The oscillators' leaks, from the anchors. Decisions would follow a large one, and hide it.
    static void guess_leaks(const link_frame& frame, link_state& state);
    /// The part that follows from the points: the amplifier's compression, the mirror image of I/Q
    /// imbalance, the oscillator's leak, and what a carrier offset spills into other tones. Returns
    /// the power of the change, over the noise.
    double fit_bends(const link_frame& frame, link_state& state);

private:
    class worker;
    std::vector<std::unique_ptr<worker>> d_workers; ///< each is made when it is first needed
};

} // namespace gr::langevin
