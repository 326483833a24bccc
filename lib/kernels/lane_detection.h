// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/lane_problem.h"
#include "kernels/matrix.h"

// Small systems with one vector in each lane. No result depends on the other lanes.
// A metric is in nats here: |y - H x|^2 over the noise variance plus the prior's cost, less a
// constant of the vector that puts the transmitted x near 0.

namespace gr::langevin::kernels {

inline constexpr int most_searched_users = 8;

/// What the Gaussian posterior says of the noise, in units of its variance.
struct lane_evidence {
    real_lanes explained;   ///< |y|^2 less |y - H mean|^2
    real_lanes unexplained; ///< the trace of the covariance
    real_lanes fit;         ///< |y - H x|^2 inside the span of H, at the given points
};

/// The problem's prior plays no part.
void measure_lanes(const lane_problem& problem,
                   const integer_lanes* points,
                   lane_evidence& evidence);

/// MMSE with soft cancellation by the prior, or zero-forcing.
void equalise_lanes(const lane_problem& problem, bool zero_forcing, const lane_answer& answer);

/// The most levels of an axis for which `enumerate_pairs` is quicker than a search.
inline constexpr int most_pair_levels = 4;

/// Two users without a prior: trying each point of one and slicing the other is exact.
void enumerate_pairs(const lane_problem& problem, float misfit, const lane_answer& answer);

struct sphere_plan {
    /// A sphere is sized to hold about so many points. With 0, decision feedback's answer stands.
    float points = 0;
    /// A path is followed while its last users could make up for what it lags, up to this much.
    float slack = 0;
    float misfit = 0; ///< a metric that noise all but never gives
};

/// The paths at two successive depths.
struct sphere_space {
    matrix<float> paths[2];
    std::vector<float> metrics;
};

/// Decision feedback, and then all points in a sphere around y, with the paths in the lanes.
void search_lanes(const lane_problem& problem,
                  const sphere_plan& plan,
                  const lane_answer& answer,
                  sphere_space& space);

} // namespace gr::langevin::kernels
