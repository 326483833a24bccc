// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "modulation/alphabet.h"
#include "detect/langevin/cascade.h"
#include "detect/linear/linear_solver.h"
#include "noise/noise_estimator.h"
#include "detect/soft/soft_output.h"

#include <memory>
#include <vector>

namespace gr::langevin {

/// One call of the detector, as its threads see it.
struct frame_job {
    frame input;
    decisions output;
    double noise_var;
    bool noise_is_estimated;
};

/// A vector that waits for its share of the frame's budget.
struct waiting_vector {
    int channel;
    open_vector search;
    std::vector<float> levels;
};

/// One thread's work space. It takes a channel from samples to written decisions.
class alignas(128) channel_worker
{
public:
    channel_worker(const alphabet& users, const detector_settings& settings);

    noise_evidence survey(const frame& input, int channel, double noise_var);
    void detect(const frame_job& job, int channel);
    /// Gives one more round to each of these vectors, which share a channel.
    void resume(const frame_job& job, waiting_vector* first, waiting_vector* last);

    statistics counts;
    std::vector<waiting_vector> waiting;

private:
    void open(const frame_job& job, int channel);
    void prepare_soft_output(const decisions& output);
    void write_invalid(const frame_job& job, int channel);
    void write(const decisions& output, int vector, const float* levels);

    const alphabet& d_users;
    const detector_settings& d_settings;
    std::unique_ptr<channel_solver> d_solver;
    // The solver, where it is of that kind.
    const linear_solver* d_linear;
    cascade* d_cascade;
    factored_channel d_channel;
    kernels::matrix<float> d_levels;
    soft_output d_soft;
};

} // namespace gr::langevin
