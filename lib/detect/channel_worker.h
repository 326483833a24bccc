// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/channel_source.h"
#include "detect/model_fit.h"
#include "detect/result_writer.h"
#include "detect/tree/tree_solver.h"
#include "detect/work_pace.h"

#include <deque>
#include <memory>
#include <vector>

namespace gr::langevin {

/// One call of the detector, as its threads see it.
struct detection_job {
    const channel_source* source;
    const float* prior;
    result_arrays output;
    /// What the source's noise levels are multiplied by. It is 1 if the model fits.
    double noise_factor = 1;
    std::uint8_t* written = nullptr; ///< a flag per position
    /// Null, or the source's channels that are to be detected.
    const std::int64_t* chosen = nullptr;
};

/// A vector that waits for its share of the frame's budget.
struct waiting_vector {
    std::int64_t channel;
    open_vector search;
    std::vector<float> levels;
};

/// One thread's work space. It takes channels from their source to written decisions.
class alignas(128) channel_worker
{
public:
    channel_worker(const alphabet& users, const detector_settings& settings);

    solver_traits traits() const { return d_solver->traits(); }
    /// Room for a channel, free between the calls below.
    factored_channel& spare_channel() { return d_works.front().channel; }

    /// Detects up to kernels::most_together channels.
    void detect(const detection_job& job, std::int64_t first, int count, work_pace& pace);
    /// Gives one more round to each of these vectors, which share a channel.
    void resume(const detection_job& job, waiting_vector* first, waiting_vector* last);
    /// Adds the fits of up to `most` vectors of a channel to `sample`, and writes no results.
    /// They are measured over all antennas if `exact`, and otherwise inside the span of H.
    void try_out(const detection_job& job,
                 std::int64_t channel,
                 int most,
                 effort kind,
                 bool exact,
                 fit_sample& sample);

    statistics counts;
    std::vector<waiting_vector> waiting;

private:
    /// Loads and factorises channels; returns how many have vectors. They stand first in `d_open`.
    int open(const detection_job& job, std::int64_t first, int count, int most, bool ordered);
    void feed_back(int count, const kernels::branch_rule& rule, const result_arrays& output);
    void focus(channel_work& work, int vector);

    const alphabet& d_users;
    const detector_settings& d_settings;
    std::unique_ptr<channel_solver> d_solver;
    solver_traits d_traits;
    std::deque<channel_work> d_works;
    channel_work* d_open[kernels::most_together] = {};
    std::int64_t d_indices[kernels::most_together] = {};
    gaussian_posterior d_space;
    std::vector<kernels::feedback_vector> d_lanes;
    kernels::matrix<float> d_scratch;
    vector_view d_view;
    result_writer d_writer;
    tree_solver d_trial_tree;
};

} // namespace gr::langevin
