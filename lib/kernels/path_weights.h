// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/tree_search.h"

namespace gr::langevin::kernels {

/// Likelihoods summed over the paths of a search, as exp((reference - metric) / 2).
struct path_weights {
    std::vector<float> chance_metric; ///< what each depth adds to a path unrelated to y
    std::vector<float> handicap;      ///< added to the metric of a path dropped at each depth
    matrix<float> by_level;           ///< [depth][position of the level]
    std::vector<float> dropped;       ///< the part of each row that comes from paths dropped there
    matrix<float> by_path;            ///< work space
};

/// Sums a recorded search from the leaves up. A dropped path counts with its handicap.
/// `reference` must not exceed the metric that any path stands for. `own_costs`, null or
/// [depth][position], are left out of the metrics in that entry of `by_level`.
void weigh_levels(const search_tree& tree,
                  const beam& searched,
                  float reference,
                  const matrix<float>* own_costs,
                  path_weights& result);

/// `weights` becomes [position of the level][axis], the largest of an axis being 1.
/// Both inputs are padded like a matrix row.
void weigh_gaussian(const axes& alphabet,
                    const float* estimates,
                    const float* precisions,
                    matrix<float>& weights);

/// Row i of `sums` adds up the rows of `weights`, each times a row of the i-th block of `selects`.
void sum_selected(const matrix<float>& weights, const matrix<float>& selects, matrix<float>& sums);

/// Natural logarithms of values clipped to [1 / limit, limit]. NaN gives 0.
void to_logarithms(float* padded_values, int count, float limit);

} // namespace gr::langevin::kernels
