// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/lanes.h"

// Products of matrices of which each of sixteen tones has its own.
namespace gr::langevin::kernels {

template <typename T>
struct strided {
    T* data;
    std::ptrdiff_t row_step;
    std::ptrdiff_t column_step = 1;
};
using tone_matrix = strided<const complex_lanes>;

/// A matrix that all lanes share. The steps count floats.
struct shared_matrix {
    const float* real;
    std::ptrdiff_t row_step;
    std::ptrdiff_t column_step;
    std::ptrdiff_t to_imag;

    static shared_matrix
    of(const std::complex<float>* values, std::ptrdiff_t row_step, std::ptrdiff_t column_step)
    {
        return { reinterpret_cast<const float*>(values), 2 * row_step, 2 * column_step, 1 };
    }
    /// A row for each of `values`, and a column for each of its lanes.
    static shared_matrix across(const complex_lanes* values)
    {
        return { values->re, std::ptrdiff_t{ 2 } * lane_count, 1, lane_count };
    }
};

enum class update { assign, add, subtract };

/// Where a product of [rows][depth] and [depth][columns] goes.
struct product_target {
    int rows;
    int depth;
    int columns;
    int width; ///< lanes in use; those after them may be written too
    strided<complex_lanes> out;
    update mode = update::assign;
};

void multiply(const tone_matrix& a, const tone_matrix& b, const product_target& target);
void multiply(const shared_matrix& a, const tone_matrix& b, const product_target& target);
/// With the conjugate of each entry of `a`.
void multiply_conjugate(const tone_matrix& a, const tone_matrix& b, const product_target& target);

/// out[i][r] = factors[r] values[i][r], for `rows` rows of `columns`.
void scale_columns(
    const complex_lanes* values, const float* factors, int rows, int columns, complex_lanes* out);
/// out[i] = the sum over r of factors[r] |values[i][r]|^2
void weigh_rows(const complex_lanes* values,
                const float* factors,
                int rows,
                int columns,
                int width,
                real_lanes* out);
/// sums[r] += the sum over i of weights[i] |values[i][r]|^2
void weigh_columns(const complex_lanes* values,
                   const real_lanes* weights,
                   int rows,
                   int columns,
                   int width,
                   real_lanes* sums);
/// With f = received[r] - left[r]: turns[r] += weight (Im conj(f) left[r] + j |f|^2).
void add_turns(const complex_lanes* received,
               const complex_lanes* left,
               const real_lanes& weight,
               int columns,
               int width,
               complex_lanes* turns);

} // namespace gr::langevin::kernels
