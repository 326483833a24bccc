// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/alphabet.h"
#include "core/factored_channel.h"
#include "kernels/path_weights.h"
#include "kernels/scoring.h"

#include <vector>

namespace gr::langevin {

/// Bit LLRs of one vector: user by user, high bit of the label first, positive for 1.
class soft_output
{
public:
    explicit soft_output(const alphabet& users);

    /// For estimates in Gaussian noise of the given precisions: a linear detector's.
    void from_estimates(const float* estimates, const float* precisions, float* llr);
    /// From the paths of a tree search, together with the detector's own answer.
    void from_search(factored_channel& channel, int vector, const float* answer, float* llr);

private:
    /// Sets the weights of each axis's levels, the largest being 1.
    void weigh_gaussian(const float* estimates, const float* precisions);
    void write_llrs(float* llr);

    const alphabet& d_users;
    kernels::matrix<float> d_weights; ///< [position of the level][axis]
    kernels::matrix<float> d_odds;
    kernels::matrix<float> d_rows;
    kernels::beam d_beam;
    kernels::path_weights d_paths;
    kernels::scored_points d_answer;
};

} // namespace gr::langevin
