// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/channel_worker.h"
#include "detect/lanes/lane_engine.h"
#include "support/thread_pool.h"

namespace gr::langevin {

/// What `detector` and `system_detector` share: the checked settings, the threads and their work
/// space, the check of the model's fit, and the budget.
class detection_engine
{
public:
    /// Bad settings throw std::invalid_argument.
    explicit detection_engine(const detector_settings& given);

    /// With a constellation for each user.
    const detector_settings& settings() const { return d_settings; }
    const alphabet& users() const { return d_users; }
    const solver_traits& traits() const { return d_traits; }
    thread_pool& pool() { return d_pool; }
    channel_worker& worker(int thread);

    /// Throws std::invalid_argument if the method takes no prior, or the prior holds NaN.
    void check_prior(const float* prior, std::int64_t positions) const;
    /// See gr::langevin::overstated_noise. The source must have samples.
    double overstated_noise(const channel_source& source);
    /// See gr::langevin::excess_noise. 1 for a method that does not check.
    double understated_noise(const channel_source& source);
    /// Positions that no channel fills are invalid. `noise_var` becomes the factor by which the
    /// noise proved stronger than the source says.
    statistics detect(const channel_source& source,
                      std::int64_t positions,
                      const float* prior,
                      const result_arrays& output);
    /// The same, but in the lanes as far as they go.
    statistics detect_in_lanes(lane_feed& feed,
                               std::int64_t positions,
                               const float* prior,
                               const result_arrays& output);
    bool has_lanes() const { return d_lanes.is_possible(); }

private:
    detection_job begin(const channel_source& source,
                        std::int64_t positions,
                        const float* prior,
                        const result_arrays& output);
    /// Detects so many of the job's channels, and adds to what has been `counted` so far.
    statistics finish(const detection_job& job, std::int64_t channels, statistics total);
    const fit_sample& try_out(
        const channel_source& source, effort kind, int vectors, double noise_factor, bool exact);
    /// Anneals the waiting vectors round by round; returns what the budget or the deadline left.
    statistics anneal_waiting(const detection_job& job);
    statistics counted() const;

    const detector_settings d_settings;
    const alphabet d_users;
    thread_pool d_pool;
    std::vector<std::unique_ptr<channel_worker>> d_workers;
    solver_traits d_traits;
    result_writer d_writer;
    lane_engine d_lanes;
    std::vector<std::uint8_t> d_written;
    fit_sample d_sample;
};

} // namespace gr::langevin
