// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/axes.h"
#include "kernels/matrix.h"

#include <vector>

namespace gr::langevin::kernels {

struct scored_points {
    matrix<float> levels;
    std::vector<float> metrics; ///< as in tree_search.h
    matrix<float> offsets;      ///< work space
    matrix<float> sums;         ///< work space
};

/// Rounds each row of `points` to levels and scores it against the Gaussian posterior of one
/// vector. `inverse_prior` is padded, and holds the precisions that a decision drops.
void slice_and_score(const axes& alphabet,
                     const matrix<float>& precision,
                     const float* mean,
                     const float* inverse_prior,
                     const matrix<float>& points,
                     scored_points& result);

} // namespace gr::langevin::kernels
