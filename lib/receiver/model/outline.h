// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/plan.h"

#include <cstdint>
#include <vector>

namespace gr::langevin {

/// Legendre polynomials in time, the constant among them.
inline constexpr int most_orders = 8;

/// What follows from a plan's pattern, whatever its known values are.
struct plan_outline {
    using stretch = frame_plan::stretch;

    struct row {
        double time = 0;      ///< in FFT lengths
        bool anchors = false; ///< it lies in some user's anchor
        bool has_known = false;
        bool has_data = false;
        bool is_mixed = false; ///< users must be told apart in it: it is more than an anchor
        bool may_jump = false; ///< a pause precedes it, or the data begin with it
        bool is_new = false;   ///< its pattern is not that of the row before
        stretch senders;       ///< includes all users who send in it
    };
    struct user {
        std::vector<stretch> rows; ///< in which it sends
        int middle_row = 0;        ///< of its anchor; its gain is 1 there
        float centre = 0;          ///< of its tones, on the scale of `frequencies`
        bool shares_anchor = false;
        bool is_tracked = false;  ///< it has known values outside its anchor
        bool is_escorted = false; ///< some of those lie among its data or after them
        int known_times = 0;      ///< runs of rows with known values of its own
    };

    explicit plan_outline(const frame_plan& plan);

    double delay_of(int index) const { return (index - early_delays) * delay_step; }
    const float* courses_at(int index) const
    {
        return &courses[std::size_t{ 1 } * index * most_orders];
    }

    std::vector<row> rows;
    std::vector<user> users;
    /// Once the gains are known, the known values give a better channel: there are more of them all
    /// over the band, or an anchor is long enough for a gain to turn in it.
    bool trains_again = false;
    std::vector<float> courses;                   ///< [row][most_orders], each of mean power 1
    int highest_frequency = 1;                    ///< of either sign
    std::vector<kernels::real_lanes> frequencies; ///< [tile], over that
    std::vector<std::uint16_t> any_data; ///< [tile][row], the lanes in which any user has data

    /// Tiles that share one fit over delay, so that its cost grows only as the carrier does.
    std::vector<stretch> pieces;
    std::vector<int> piece_of; ///< [tile]
    /// Tiles that share their sources of interference.
    std::vector<stretch> bands;
    std::vector<int> band_of; ///< [tile]

    double delay_step = 0;
    int delays = 0;
    int early_delays = 0; ///< so many lie before the window, and as many beyond the plan's reach
    kernels::tiled<kernels::complex_lanes> responses; ///< [tile][delay][1]
    /// [tile][lane][tiles_for(delays + early_delays)], the conjugates, with delays in the lanes.
    kernels::tiled<kernels::complex_lanes> matches;
};

} // namespace gr::langevin
