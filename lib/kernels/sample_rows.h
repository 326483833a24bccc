// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

// Loops over runs of interleaved complex samples, of any length and alignment.
namespace gr::langevin::kernels {

/// out[i] = the sum over r of weights[r] * samples[r * stride + i], for i below `length`.
struct weighted_repeats {
    const std::complex<float>* weights;
    int repeats;
    std::ptrdiff_t stride;
    int length;
};
void add_repeats(const std::complex<float>* samples,
                 const weighted_repeats& sum,
                 std::complex<float>* out);
/// The same for pairs of I and Q.
void add_repeats(const std::int16_t* samples,
                 const weighted_repeats& sum,
                 std::complex<float>* out);

/// The sum of a[i] conj(b[i]).
std::complex<float> dot(const std::complex<float>* a, const std::complex<float>* b, int count);

/// Columns of `rows` samples, `stride` apart.
struct sample_columns {
    const std::complex<float>* data;
    int rows;
    int columns;
    std::ptrdiff_t stride;
};
/// Writes the squared norm of each row.
void row_energies(const sample_columns& a, float* energies);
/// Writes the squared norm of each column.
void column_energies(const sample_columns& a, float* energies);
/// Multiplies each row by its factor.
void scale_rows(const sample_columns& a,
                const float* factors,
                std::complex<float>* out,
                std::ptrdiff_t out_stride);

} // namespace gr::langevin::kernels
