// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "support/thread_pool.h"
#include "receiver/frame_shape.h"
#include "receiver/smoother.h"

#include <vector>

namespace gr::langevin {

/// What a frame's pilots tell by themselves.
struct pilot_survey {
    pilot_survey(const frame_shape& shape,
                 const smoother& smoothing,
                 const const_spectra& input,
                 thread_pool& pool);

    std::vector<int> shifts;          ///< by user; 0 for those within the guard
    std::vector<split_channel> parts; ///< by user
    /// [R] factors that give the data about unit noise; 0 for a dead antenna.
    Eigen::ArrayXf scale;
    int live_antennas = 0;
    /// [U] noise of the least-squares estimates after that scaling; 0 for an absent user.
    Eigen::ArrayXd pilot_noise;
    /// False if the channel changes too fast from tone to tone to be smoothed.
    bool is_smooth = true;
};

} // namespace gr::langevin
