// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/lane_problem.h"
#include "kernels/matrix.h"

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::langevin::kernels {

/// Rows of what expectation propagation knows of each axis of a vector, in levels.
enum belief_row {
    extrinsic_mean, ///< what the samples and the other axes say
    extrinsic_precision,
    site_mean, ///< the Gaussian that stands in for the axis's levels and their prior
    site_variance,
    belief_rows
};

/// One vector y = H diag(gains) x + z. Rows have the padded length of the axes.
struct propagated_vector {
    const std::complex<float>* gram = nullptr; ///< [U][U], with rows `gram_step` apart
    std::ptrdiff_t gram_step = 0;
    const std::complex<float>* matched = nullptr; ///< [U]
    const std::complex<float>* gains = nullptr;   ///< [U], or null. A user with 0 is left out.
    float weight = 1;                             ///< 1 / noise variance
    const float* prior = nullptr;                 ///< LLRs, or null
    float* beliefs = nullptr;                     ///< [belief_rows][axis]
    float* llr = nullptr; ///< extrinsic, of the bits that an axis decides; or null
};

struct propagation_plan {
    /// Each costs a factorisation. The first of a fresh start is MMSE with soft cancellation.
    int iterations = 1;
    /// The share of a site that an iteration replaces.
    float step = 1;
    /// Goes on from `beliefs`, under a new prior.
    bool resume = false;
    /// The old and the new site also count by the inverse of their deviations. That settles
    /// sooner, and on better decisions.
    bool eager = false;
};

/// Work space. Each value is a row of lanes, one for each vector.
struct propagation_space {
    std::vector<int> users; ///< those whom some lane holds
    matrix<float> gram;
    matrix<float> precision;
    matrix<float> factor;
    matrix<float> per_axis;
    matrix<float> priors;
    matrix<float> costs;
    matrix<float> inverse_columns;
};

/// This many vectors fill the lanes on every target.
inline constexpr int propagation_batch = row_alignment;

/// Every vector has a matrix of its own to invert, so the lanes run across vectors. Those that
/// share a Gram matrix should be neighbours. A vector's result does not depend on the others.
void propagate(const axes& shape,
               const axis_bits& bits,
               const propagated_vector* vectors,
               int count,
               const propagation_plan& plan,
               propagation_space& space);

/// The same from a fresh start, for vectors that stand in the lanes already.
void propagate_lanes(const lane_problem& problem,
                     const propagation_plan& plan,
                     const lane_answer& answer,
                     propagation_space& space);

} // namespace gr::langevin::kernels
