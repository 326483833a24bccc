// SPDX-License-Identifier: GPL-3.0-or-later
#include "linalg/dense.h"

#include "kernels/complex_product.h"

#include <Eigen/Eigenvalues>

#include <cmath>
#include <limits>

namespace gr::langevin::dense {

namespace {

/// a b, or a b^H.
matrix multiply(const matrix& a, const matrix& b, bool adjoint)
{
    matrix out(a.rows(), adjoint ? b.rows() : b.cols());
    kernels::multiply(kernels::complex_product<double>{ a.rows(),
                                                        a.cols(),
                                                        out.cols(),
                                                        a.data(),
                                                        a.rows(),
                                                        b.data(),
                                                        adjoint ? b.rows() : 1,
                                                        adjoint ? 1 : b.rows(),
                                                        adjoint,
                                                        out.data(),
                                                        out.rows() });
    return out;
}

/// Starting a few rows early, among zeros, keeps the vectors whole.
Eigen::Index whole_rows(Eigen::Index from) { return from / 4 * 4; }

} // namespace

matrix product(const matrix& a, const matrix& b) { return multiply(a, b, false); }

matrix adjoint_product(const matrix& a, const matrix& b) { return product(a.adjoint(), b); }

matrix product_adjoint(const matrix& a, const matrix& b) { return multiply(a, b, true); }

matrix cholesky(const matrix& a)
{
    const Eigen::Index size = a.rows();
    matrix lower = a;
    for (Eigen::Index column = 0; column < size; ++column) {
        const Eigen::Index top = whole_rows(column);
        kernels::multiply(kernels::complex_product<double>{ size - top,
                                                            column,
                                                            1,
                                                            &lower(top, 0),
                                                            size,
                                                            &lower(column, 0),
                                                            size,
                                                            0,
                                                            true,
                                                            &lower(top, column),
                                                            size,
                                                            true });
        const double pivot = std::sqrt(lower(column, column).real());
        if (!(pivot > 0))
            return matrix::Constant(size, size, std::numeric_limits<double>::quiet_NaN());
        lower.col(column).head(column).setZero();
        lower.col(column).tail(size - column) *= 1 / pivot;
        lower(column, column) = pivot;
    }
    return lower;
}

matrix invert_lower(const matrix& lower)
{
    const Eigen::Index size = lower.rows();
    matrix inverse = matrix::Identity(size, size);
    for (Eigen::Index column = size - 1; column >= 0; --column) {
        const Eigen::Index next = column + 1;
        if (next < size) {
            const Eigen::Index top = whole_rows(next);
            kernels::multiply(kernels::complex_product<double>{ size - top,
                                                                size - next,
                                                                1,
                                                                &inverse(top, next),
                                                                size,
                                                                &lower(next, column),
                                                                1,
                                                                0,
                                                                false,
                                                                &inverse(top, column),
                                                                size,
                                                                true });
        }
        inverse.col(column).tail(size - column) *= 1 / lower(column, column).real();
    }
    return inverse;
}

matrix inverse_root(const matrix& a) { return invert_lower(cholesky(a)); }

matrix invert_positive(const matrix& a)
{
    const matrix root = inverse_root(a);
    return adjoint_product(root, root);
}

eigensystem decompose_hermitian(const matrix& a)
{
    const Eigen::SelfAdjointEigenSolver<matrix> solver(a);
    return { solver.eigenvalues(), solver.eigenvectors() };
}

} // namespace gr::langevin::dense
