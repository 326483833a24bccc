// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "modulation/alphabet.h"
#include "kernels/matrix.h"

#include <vector>

namespace gr::langevin {

/// From the weights of each axis's levels to bit LLRs: user by user, high bit of the label first,
/// positive for 1, and always finite.
class bit_demapper
{
public:
    explicit bit_demapper(const alphabet& users);

    /// `weights` is [position of the level][axis], and positive.
    void write_llrs(const kernels::matrix<float>& weights, float* llr);

private:
    /// Fails if some bit depends on both of its user's axes.
    bool assign_bits_to_axes();
    void sum_along_axes(const kernels::matrix<float>& weights);
    void sum_over_points(const kernels::matrix<float>& weights);

    const alphabet& d_users;
    /// Row (2 * slot + value) * levels + position: 1 if that level gives the axis's bit that value.
    kernels::matrix<float> d_selects;
    kernels::matrix<float> d_sums;      ///< row 2 * slot + value
    std::vector<std::ptrdiff_t> d_bits; ///< where in the sums each bit has its zeros
    kernels::matrix<float> d_odds;
    bool d_separable;
};

} // namespace gr::langevin
