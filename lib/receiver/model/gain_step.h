// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/model/course_smoother.h"

namespace gr::langevin {

/// Updates g: each user's phase, level and sample clock, against what they were at its anchor.
class gain_step
{
public:
    explicit gain_step(const thread_pool& pool) : d_smoothers(pool.size()) {}

    /// From the carrier offsets that the demodulator measured.
    static void guess(const link_frame& frame, link_state& state);
    static void
    restore(const link_frame& frame, const std::vector<gain_part>& gains, link_state& state);
    /// From the known values, or else the constellation's symmetry, and from the data's power. It
    /// needs no decisions, and takes a user out of the stretches in which it was silent.
    /// `lasting` is the share of the noise that is an error of the model's, and so alike in all
    /// rows.
    void acquire(const link_frame& frame, double lasting, bool with_levels, link_state& state);
    /// From the beliefs. Returns the power of the change, over the noise.
    double follow(const link_frame& frame,
                  const std::vector<kernels::belief_sums>& sums,
                  link_state& state);

private:
    void acquire_levels(const link_frame& frame, int user, double lasting, link_state& state) const;
    void acquire_row_levels(const link_frame& frame, int user, link_state& state) const;
    void acquire_phase(const link_frame& frame,
                       int user,
                       double lasting,
                       link_state& state,
                       course_smoother& smoother) const;

    std::vector<course_smoother> d_smoothers;
    std::vector<kernels::opening_sums> d_sums; ///< [row][user]
};

} // namespace gr::langevin
