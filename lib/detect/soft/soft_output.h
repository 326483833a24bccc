// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/channel_solver.h"
#include "kernels/path_weights.h"
#include "modulation/bit_demapper.h"

namespace gr::langevin {

/// Weighs the levels of one vector at a time, and gives LLRs and doubt from those weights. An
/// axis's own prior is no part of them.
class soft_output
{
public:
    explicit soft_output(const alphabet& users);

    /// Whether a search would keep only decision feedback's path, and that is the answer.
    bool has_one_path(const kernels::feedback_result& greedy,
                      const float* estimates,
                      const float* answer) const;

    /// For estimates in Gaussian noise of the given precisions. Both are padded like a matrix row.
    void weigh_estimates(const float* estimates, const float* precisions);
    /// From the paths of a tree search, together with the detector's own answer. Doubt alone needs
    /// no `wide` search. A `recorded` one, which may be null, is used if it will do.
    void
    weigh_paths(vector_view& view, const float* answer, bool wide, const kernels::beam* recorded);

    void write_llrs(const bit_priors* priors, float* llr);
    /// The probability, for each user, that `answer` is wrong.
    void write_doubt(const bit_priors* priors, const float* answer, float* doubt) const;

private:
    /// Sets the handicaps; returns the least metric that any path stands for.
    float
    set_handicaps(const kernels::search_tree& tree, const kernels::beam& searched, float best);
    /// Turns the MMSE weights into those of the paths. `new_answer` is the weight of the scored
    /// answer, if the search missed it.
    void merge_paths(const kernels::search_tree& tree, const bit_priors* priors, float new_answer);

    const kernels::axes& d_axes;
    bit_demapper d_demapper;
    kernels::matrix<float> d_weights; ///< [position of the level][axis]
    kernels::matrix<float> d_gaussian;
    kernels::matrix<float> d_row;
    kernels::matrix<float> d_own_costs;
    kernels::beam d_beam;
    kernels::path_weights d_paths;
    kernels::scored_points d_answer;
};

} // namespace gr::langevin
