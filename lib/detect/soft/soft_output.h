// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "modulation/alphabet.h"
#include "modulation/bit_demapper.h"
#include "linalg/factored_channel.h"
#include "kernels/path_weights.h"
#include "kernels/scoring.h"

#include <vector>

namespace gr::langevin {

/// Bit LLRs, one vector at a time.
class soft_output
{
public:
    explicit soft_output(const alphabet& users);

    /// For estimates in Gaussian noise of the given precisions: a linear detector's.
    /// Both are padded like a matrix row.
    void from_estimates(const float* estimates, const float* precisions, float* llr);

    /// Call it before `from_search` whenever the channel has changed.
    void prepare(factored_channel& channel);
    /// From the paths of a tree search, together with the detector's own answer.
    void from_search(factored_channel& channel, int vector, const float* answer, float* llr);

private:
    /// Turns the MMSE weights into those of the search's paths and of the answer.
    void weigh_paths(factored_channel& channel, int vector, const float* answer);

    const kernels::axes& d_axes;
    bit_demapper d_demapper;
    kernels::matrix<float> d_weights; ///< [position of the level][axis]

    // Of the channel.
    kernels::feedback_space d_feedback;
    kernels::matrix<float> d_feedback_levels;
    std::vector<kernels::search_result> d_feedback_results;
    std::vector<float> d_feedback_precisions;
    std::vector<float> d_mmse_gains;
    std::vector<float> d_mmse_precisions;

    // Of the vector.
    kernels::matrix<float> d_row;
    kernels::beam d_beam;
    kernels::path_weights d_paths;
    kernels::scored_points d_answer;
};

} // namespace gr::langevin
