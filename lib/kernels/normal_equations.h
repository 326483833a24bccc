// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/matrix.h"

#include <cstdint>
#include <limits>
#include <vector>

// All matrices here are complex, with real and imaginary parts alternating along a row.

namespace gr::langevin::kernels {

/// Systems of at most this many unknowns are too small to keep a core busy on their own.
inline constexpr int small_system = 16;
inline constexpr int most_together = 16;

/// Vectors y = H t + z with a Gaussian prior on t, in the precision T. The functions below fill
/// it in from top to bottom.
template <typename T>
struct normal_equations {
    int size = 0;
    matrix<T> gram;    ///< H^H H
    matrix<T> matched; ///< a row H^H y per vector

    T weight = 1;                    ///< 1 / noise variance
    const float* diagonal = nullptr; ///< 1 / prior variance; null if all are 1
    matrix<T> covariance;            ///< (weight gram + diagonal)^-1
    /// Largest product of the two diagonals: about the factor by which rounding errors grew.
    float conditioning = 0;
    matrix<T> means; ///< a row per vector

    // The same distribution as a chain of decisions, the safest first (V-BLAST order).
    std::vector<int> order;  ///< the unknown decided at each depth
    std::vector<T> variance; ///< of that unknown, given the earlier ones
    matrix<T> slopes;        ///< row i: how each mean moves per unit of surprise at depth i

    matrix<T> scratch;

    T inverse_prior(int i) const { return diagonal != nullptr ? diagonal[i] : 1; }
    T precision(int i) const { return weight * gram[i][2 * i] + inverse_prior(i); }
};

/// `channel` is [antennas][size], followed by a matrix row of finite padding.
void form(const float* channel,
          int antennas,
          const matrix<float>& received,
          normal_equations<float>& system);
void form(const double* channel,
          int antennas,
          const matrix<double>& received,
          normal_equations<double>& system);

// These take up to `most_together` systems of one size, whose steps overlap.

/// Computes `covariance` and `conditioning`.
void invert(normal_equations<float>* const* systems, int count);
void invert(normal_equations<double>* const* systems, int count);

/// Computes the chain. It takes first the unknown of least variance times `risk`, a padded row
/// that holds each unknown's value twice.
void order(normal_equations<float>* const* systems, int count, const float* risk);
void order(normal_equations<double>* const* systems, int count, const double* risk);

/// Each row of `out` becomes `scale` times a Hermitian matrix times that row of `rows`.
void apply(const matrix<float>& hermitian,
           int size,
           float scale,
           const float* rows,
           std::ptrdiff_t row_step,
           matrix<float>& out);
void apply(const matrix<double>& hermitian,
           int size,
           double scale,
           const double* rows,
           std::ptrdiff_t row_step,
           matrix<double>& out);

enum class expansion : std::uint8_t {
    plain,
    conjugated, ///< of the conjugate of the source
    upper,      ///< entries below the diagonal may be left as they were
};

/// The real form of a complex matrix. Row 2i of `out` is row i of `source`
/// times `row_factors[i]` and the padded `column_factors`; row 2i + 1 is j times that.
void expand(const matrix<float>& source,
            expansion kind,
            const float* row_factors,
            const float* column_factors,
            matrix<float>& out);

/// The largest product of the diagonals of `covariance` and its inverse; infinite if it is none.
template <typename T>
float conditioning_of(const normal_equations<T>& system)
{
    T largest = 0;
    bool sound = true;
    for (int i = 0; i < system.size; ++i) {
        const T growth = system.covariance[i][2 * i] * system.precision(i);
        sound &= growth > T(0.9); // it is at least 1 unless the inversion broke down
        largest = std::max(largest, growth);
    }
    return sound ? static_cast<float>(largest) : std::numeric_limits<float>::infinity();
}

} // namespace gr::langevin::kernels
