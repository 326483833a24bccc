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

/// Rounding can leave a Gram matrix that lacks rank slightly indefinite.
dense::matrix loaded_cholesky(dense::matrix gram)
{
    const Eigen::ArrayXd diagonal = gram.diagonal().real().array().max(1e-30);
    for (double loading = 1e-7;; loading *= 4) {
        gram.diagonal() = (diagonal * (1 + loading)).cast<std::complex<double>>();
        dense::matrix lower = dense::cholesky(gram);
        if (loading > 1e3 || lower.allFinite())
            return lower;
    }
}

} // namespace

void invert_positive(const std::complex<float>* gram,
                     const float* diagonal,
                     std::complex<float>* out,
                     int size,
                     inversion_space& space)
{
    space.system.load(gram, size, size);
    space.system.assume(1, diagonal);
    copy_rows(space.system.solved().covariance, size, size, out);
}

void whiten_distortion(std::complex<float>* gram,
                       std::complex<float>* matched,
                       int size,
                       int vectors,
                       const float* distortion,
                       inversion_space& space)
{
    space.system.load(gram, size, size);
    copy_rows(matched, size, size, space.system.new_vectors(vectors));
    space.system.whiten(distortion, space.filter);
    copy_rows(space.system.loaded().gram, size, size, gram);
    copy_rows(space.system.loaded().matched, vectors, size, matched);
}

void square_system(const std::complex<float>* gram,
                   const std::complex<float>* matched,
                   int size,
                   int vectors,
                   std::complex<float>* channel,
                   std::complex<float>* received)
{
    const dense::matrix lower = loaded_cholesky(widened(gram, size, size));
    dense::matrix root = lower.adjoint();
    for (int i = 0; i < size; ++i)
        if (gram[std::ptrdiff_t{ i } * (size + 1)].real() <= 0)
            root(i, i) = 0;
    store(root, channel);
    store(dense::product(widened(matched, vectors, size), dense::invert_lower(lower).transpose()),
          received);
}

} // namespace gr::langevin
