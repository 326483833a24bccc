// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/lanes/lane_worker.h"
#include "support/thread_pool.h"

#include <memory>

namespace gr::langevin {

/// The first stage for small systems. It settles most vectors, and names the channels of the rest.
class lane_engine
{
public:
    /// All arguments must outlive it.
    lane_engine(const alphabet& users, const detector_settings& settings, const thread_pool& pool);

    /// It takes up to so many users, some methods, and labels whose bits each depend on one axis.
    bool is_possible() const { return d_possible; }

    /// Counts the vectors that it settles, and flags them in `written`.
    statistics detect(lane_feed& feed,
                      const float* prior,
                      const result_arrays& output,
                      double noise_factor,
                      std::vector<std::uint8_t>& written);
    /// In rising order.
    const std::vector<std::int64_t>& open_channels() const { return d_open; }

private:
    /// Reopens the channels whose samples disagree with the frame's estimated noise level.
    void review_noise(const frame_source& source, double noise_factor);

    const alphabet& d_users;
    const detector_settings& d_settings;
    const thread_pool& d_pool;
    bool d_possible;
    std::vector<std::unique_ptr<lane_worker>> d_workers;
    std::vector<std::uint8_t> d_verdicts;
    std::vector<lane_residual> d_residuals;
    std::vector<std::int64_t> d_open;
};

} // namespace gr::langevin
