// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/axes.h"
#include "kernels/matrix.h"

#include <hwy/base.h>

#include <cstdint>
#include <vector>

// A metric is |y - H x|^2 over the noise variance per real sample, less a constant of the vector
// that puts the transmitted x near 0. A difference of 2 is a factor e in likelihood.

namespace gr::langevin::kernels {

/// A decision chain with all that the searches read, indexed by depth.
struct search_tree {
    int depth = 0;
    int most_levels = 0;
    /// Depths 2k and 2k + 1 are one user's axes, and neither feeds back to the other.
    bool paired = false;
    std::vector<int> axis;
    std::vector<float> top;
    std::vector<float> inverse_variance;
    std::vector<float> inverse_energy;
    std::vector<float> unbias; ///< turns a mean into the point of least metric
    matrix<float> feedback;    ///< columns by depth too; only those of later depths hold
    /// Null, or [axis][position of the level]: what a prior adds to the metric of a decision,
    /// less the Gaussian prior that the decision drops. `inverse_energy` is then not read.
    const matrix<float>* costs = nullptr;
};

struct search_result {
    float metric;
    /// The least metric at which any path was dropped.
    float rival;
    /// The least distance, at any depth, from the best path to a dropped one.
    float gap;
    /// From the best complete path to the next.
    float lead;
};

/// A best metric far above its expectation means that the noise was understated, and with it
/// every margin.
inline float widen_margin(float margin, float best_metric, int depth)
{
    const auto expected_at_most = static_cast<float>(depth + 8);
    return HWY_LIKELY(best_metric <= expected_at_most) ? margin
                                                       : margin * best_metric / expected_at_most;
}

/// A breadth-first search, and its record.
struct beam {
    int width = 0;
    int slack = 0; ///< a full beam may hold this many paths fewer, which saves time
    /// Paths this far behind the best are dropped even if there is room.
    float margin = 0;
    /// Keep every depth's children, for `weigh_levels`, instead of reusing one row.
    bool recording = false;

    struct depth_record {
        int alive;
        int slots; ///< used in the row of children; empty ones have an infinite metric
        float best;
        float limit; ///< children above it were dropped
    };
    std::vector<depth_record> records;
    /// Row i names the paths alive after depth i, as parent * 16 + position of the level.
    matrix<std::int32_t> history;
    /// One row: the metrics of the paths last alive.
    matrix<float> paths;
    matrix<float> children;
    matrix<std::int32_t> child_names;
    matrix<std::int32_t> keys; ///< the children's metrics, coarsely, a byte each
    matrix<float> means[2];
};

/// K-best search around one row of means; writes the winner's levels.
search_result search_beam(const search_tree& tree, const float* means, beam& state, float* levels);

/// The winner's levels in the last search.
void best_path(const search_tree& tree, const beam& searched, float* levels);

} // namespace gr::langevin::kernels
