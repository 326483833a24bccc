// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/matrix.h"
#include "modulation/alphabet.h"

#include <vector>

namespace gr::langevin {

/// One vector's prior LLRs, as a distribution over the levels of each axis. Where a bit depends
/// on both axes of its user, these are the marginals.
class bit_priors
{
public:
    explicit bit_priors(const alphabet& users);

    /// Infinite LLRs are fine, NaN is not. Users that are not `heard` keep a flat prior.
    void load(const float* llr, const std::vector<std::uint8_t>& heard);

    /// By position of the level.
    const float* probabilities(int axis) const { return d_probabilities[axis]; }
    /// -2 ln of those, less a constant that makes their expectation 0.
    const float* costs(int axis) const { return d_costs[axis]; }
    float mean(int axis) const { return d_means[axis]; }
    float variance(int axis) const { return d_variances[axis]; }

    /// From the likelihood of each level, [position][axis], to LLRs that leave out each bit's own
    /// prior.
    void write_extrinsic(const kernels::matrix<float>& weights, float* llr) const;

private:
    /// Points whose labels hold some of a user's bits: the levels of one axis, or all its points.
    struct group {
        int axis;
        bool both_axes;
        std::vector<int> bits;  ///< places among the vector's LLRs
        std::vector<int> words; ///< per point: bit i is the value of bits[i]
    };
    struct bit_prior {
        float probability[2];
        float cost[2];
    };

    void spread(const group& points);
    void summarise(int axis);

    const kernels::axes& d_axes;
    std::vector<group> d_groups;
    std::vector<bit_prior> d_bits;
    kernels::matrix<float> d_probabilities;
    kernels::matrix<float> d_costs;
    std::vector<float> d_means;
    std::vector<float> d_variances;
};

} // namespace gr::langevin
