// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>

namespace gr::langevin::kernels {

/// out = a b, or out - a b, on interleaved complex numbers of any alignment.
/// `a` and `out` are column-major; `b` may have any strides, so it can be a transpose.
template <typename T>
struct complex_product {
    std::ptrdiff_t rows, depth, columns;
    const std::complex<T>* a;
    std::ptrdiff_t a_stride;
    const std::complex<T>* b;
    std::ptrdiff_t b_row_step, b_column_step;
    bool conjugate_b;
    std::complex<T>* out;
    std::ptrdiff_t out_stride;
    bool subtract = false;
};

void multiply(const complex_product<float>& product);
void multiply(const complex_product<double>& product);

} // namespace gr::langevin::kernels
