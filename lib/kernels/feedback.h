// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/axes.h"
#include "kernels/normal_equations.h"

// Metrics are those of tree_search.h.

namespace gr::langevin::kernels {

struct feedback_result {
    /// |y - H x|^2 inside the span of H, over the noise variance, less the trace of the covariance.
    float fit;
    float metric;
    float gap;     ///< the least that a second choice would have added to the metric
    bool settled;  ///< no other path comes close, or those that do end worse
    bool branched; ///< that took more than the one path
};

/// One vector's inputs and outputs. Rows are by axis; `doubt` is by user.
struct feedback_vector {
    const normal_equations<float>* system;
    const float* mean;
    const float* gains; ///< null for all vectors or for none
    float* levels;
    float* estimates;  ///< before slicing; null for all vectors or for none
    float* precisions; ///< of those estimates
    float* doubt;      ///< holds zeros; gets the probability of error if settled; may be null
    feedback_result* result;
};

/// A path is a danger while it is less than `reach` behind the first: base + slope * the standard
/// deviations by which the first path fits too poorly, but no less than `least`.
struct branch_rule {
    float base = 0;
    float slope = 0;
    float least = 0;
    float slack = 0;  ///< a path that leaves a branch may come this much closer
    float most = 0;   ///< a vector that needs a longer reach is not branched
    int branches = 0; ///< nor one that needs more branches
};

/// Decision feedback (V-BLAST), user by user, with the vectors in the SIMD lanes. Then each close
/// second choice is followed down the tree, with those branches in the lanes. The systems are
/// ordered and have a prior variance of 1. No result depends on the other vectors.
void decide_with_feedback(const axes& alphabet,
                          const feedback_vector* vectors,
                          int count,
                          const branch_rule& rule,
                          matrix<float>& scratch);

} // namespace gr::langevin::kernels
