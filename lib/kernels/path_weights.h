// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/tree_search.h"

namespace gr::langevin::kernels {

/// Likelihoods summed over the paths of a search, as exp((reference - metric) / 2).
struct path_weights {
    matrix<float> by_level;     ///< [depth][position of the level]
    std::vector<float> dropped; ///< the part of each row that comes from paths dropped there
    matrix<float> by_path;      ///< work space
};

/// Sums a recorded search from the leaves up. A dropped path counts with its handicap.
/// `reference` must not exceed the search's metric or its rival.
void weigh_levels(const search_tree& tree,
                  const beam& searched,
                  float reference,
                  path_weights& result);

/// Replaces each x, which must not be negative, by exp(-x / 2).
void to_likelihoods(matrix<float>& metrics);
/// Replaces each positive x by its natural logarithm.
void to_logarithms(float* padded_values, int count);

} // namespace gr::langevin::kernels
