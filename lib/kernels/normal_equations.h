// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/matrix.h"

#include <vector>

namespace gr::langevin::kernels {

/// y = H diag(unit) a + z for several y, with real unknowns a laid out as in `axes`.
struct linear_model {
    const float* channel; ///< complex [antennas][count / 2], then a row of finite padding
    const matrix<float>* received;
    const float* unit; ///< padded with zeros
    int antennas;
    int count;
    int vectors;
};

/// The distribution of the unknowns if their prior were Gaussian.
struct gaussian {
    matrix<float> precision;
    matrix<float> covariance;
    matrix<float> means; ///< a row per vector
    /// Largest product of the two diagonals: about the factor by which rounding errors grew.
    float conditioning = 0;
};

/// The same distribution as a chain of decisions, the safest first (V-BLAST order).
struct decision_chain {
    std::vector<int> axis;       ///< decided at each depth
    std::vector<float> variance; ///< of that axis, given the earlier ones
    /// Row i: how the mean of each axis moves per unit of surprise at depth i.
    matrix<float> feedback;
};

/// Work space in the precision T, float or double. The functions below use it in turn.
template <typename T>
struct normal_equations {
    int count = 0;
    int vectors = 0;
    matrix<T> gram;    ///< A^T A, for A = H diag(unit) in real form
    matrix<T> matched; ///< a row A^T y per vector
    matrix<T> inverse;
    matrix<T> scratch;
    matrix<T> widened; ///< the inputs, when T is double
};

void form(const linear_model& model, normal_equations<float>& equations);
void form(const linear_model& model, normal_equations<double>& equations);

/// `noise_var` is per real sample; `inverse_prior` is 1 / prior variance, padded with ones.
void solve(normal_equations<float>& equations,
           double noise_var,
           const float* inverse_prior,
           gaussian& result);
void solve(normal_equations<double>& equations,
           double noise_var,
           const float* inverse_prior,
           gaussian& result);

/// `solved` is the result of the last `solve`.
void order(normal_equations<float>& equations, const gaussian& solved, decision_chain& chain);
void order(normal_equations<double>& equations, const gaussian& solved, decision_chain& chain);

} // namespace gr::langevin::kernels
