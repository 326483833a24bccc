// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/dense.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

#include <limits>

namespace gr::langevin::dense {

matrix product(const matrix& a, const matrix& b) { return a * b; }

matrix adjoint_product(const matrix& a, const matrix& b) { return product(a.adjoint(), b); }

matrix product_adjoint(const matrix& a, const matrix& b) { return product(a, b.adjoint()); }

matrix cholesky(const matrix& a)
{
    const Eigen::LLT<matrix> factor(a);
    if (factor.info() != Eigen::Success) {
        return matrix::Constant(a.rows(), a.cols(), std::numeric_limits<double>::quiet_NaN());
    }
    return factor.matrixL();
}

matrix invert_lower(const matrix& lower)
{
    // Eigen's triangular solver would also work through the half that stays zero.
    const Eigen::Index size = lower.rows();
    const Eigen::VectorXcd pivots =
        lower.diagonal().conjugate().cwiseQuotient(lower.diagonal().cwiseAbs2());
    matrix inverse = matrix::Identity(size, size);
    for (Eigen::Index column = 0; column < size; ++column) {
        for (Eigen::Index row = column; row < size; ++row) {
            const std::complex<double> value = inverse(row, column) *= pivots(row);
            const Eigen::Index below = size - row - 1;
            inverse.col(column).tail(below) -= value * lower.col(row).tail(below);
        }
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
