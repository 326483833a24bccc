// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/lanes/lane_feed.h"
#include "detect/result_writer.h"
#include "kernels/lane_detection.h"
#include "kernels/propagation.h"

namespace gr::langevin {

/// What became of a position in the lanes.
enum lane_verdict : std::uint8_t { unsettled, by_linear, by_tree, by_misfit, by_deadline };

/// What a vector says of the noise level; see noise/noise_estimator.h.
struct lane_residual {
    float energy;
    float unexplained;
};

struct lane_job {
    const lane_feed* feed;
    const float* prior;
    const result_arrays* output;
    double noise_factor;
    std::uint8_t* verdicts;   ///< by position
    lane_residual* residuals; ///< the same, or null
};

/// One thread's work space. It takes batches from their feed to written decisions.
class alignas(128) lane_worker
{
public:
    /// The most users for whom the settings' method runs in the lanes; 0 if it never does.
    static int most_users(const detector_settings& settings);

    lane_worker(const alphabet& users, const detector_settings& settings);

    /// In a hurry, there is no search.
    void detect(const lane_job& job, std::int64_t run, bool hurried);

    /// Those with a vector that is left unsettled, as in the feed's `channels()`.
    std::vector<std::int64_t> open_channels;
    bool cut_short = false;

private:
    enum class method : std::uint8_t { zero_forcing, mmse, propagation, search };

    /// Whether the vectors get a search that can be left out.
    bool searches(const lane_job& job) const;
    void solve(const lane_job& job, bool hurried);
    void judge(const lane_job& job, bool hurried);
    void write(const result_arrays& output);
    void blank_absent(const result_arrays& output) const;
    void measure(const lane_job& job);
    kernels::lane_problem problem(const lane_job& job) const;

    const alphabet& d_users;
    int d_count;
    kernels::axis_bits d_bits;
    method d_method;
    kernels::sphere_plan d_plan;
    lane_input d_input;
    kernels::integer_lanes d_states;
    std::vector<kernels::integer_lanes> d_points;
    std::vector<kernels::real_lanes> d_doubt;
    std::vector<kernels::real_lanes> d_prior;
    std::vector<kernels::real_lanes> d_llr;
    std::vector<float> d_spare_row; ///< of an unused lane
    kernels::sphere_space d_sphere;
    kernels::propagation_space d_propagation;
};

} // namespace gr::langevin
