// SPDX-License-Identifier: GPL-3.0-or-later
#include "linalg/positive_inverse.h"

#include "linalg/dense.h"

namespace gr::langevin {
namespace {

using rows = Eigen::Matrix<std::complex<float>, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

dense::matrix widened(const std::complex<float>* values, int count, int size)
{
    return Eigen::Map<const rows>(values, count, size).cast<std::complex<double>>();
}

void store(const dense::matrix& values, std::complex<float>* out)
{
    Eigen::Map<rows>(out, values.rows(), values.cols()) = values.cast<std::complex<float>>();
}

dense::matrix loaded(const std::complex<float>* gram, int size)
{
    dense::matrix sum = widened(gram, size, size);
    for (int i = 0; i < size; ++i)
        sum(i, i) = sum(i, i).real() * (1 + 2e-6) + 1e-20;
    return sum;
}

} // namespace

void invert_positive(const std::complex<float>* gram,
                     const float* diagonal,
                     std::complex<float>* out,
                     int size,
                     inversion_space&)
{
    dense::matrix sum = loaded(gram, size);
    for (int i = 0; i < size; ++i)
        sum(i, i) += diagonal[i];
    store(dense::invert_positive(sum), out);
}

void whiten_distortion(std::complex<float>* gram,
                       std::complex<float>* matched,
                       int size,
                       int vectors,
                       const float* distortion,
                       inversion_space&)
{
    dense::matrix sum = loaded(gram, size);
    for (int i = 0; i < size; ++i)
        sum(i, i) += 1 / std::max(distortion[i], 1e-15F);
    dense::matrix filter = dense::invert_positive(sum);
    for (int i = 0; i < size; ++i)
        filter.row(i) /= std::max(distortion[i], 1e-15F);
    store(dense::product(filter, widened(gram, size, size)), gram);
    store(dense::product(widened(matched, vectors, size), filter.transpose()), matched);
}

void square_system(const std::complex<float>* gram,
                   const std::complex<float>* matched,
                   int size,
                   int vectors,
                   std::complex<float>* channel,
                   std::complex<float>* received)
{
    const dense::matrix lower = dense::cholesky(loaded(gram, size));
    store(lower.adjoint(), channel);
    store(dense::product(widened(matched, vectors, size), dense::invert_lower(lower).transpose()),
          received);
}

} // namespace gr::langevin
