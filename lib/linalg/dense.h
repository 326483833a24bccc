// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <Eigen/Core>

/// Double-precision products and factorisations for the estimators. Eigen's products cannot
/// pick their instruction set at run time, so these use a kernel of ours.
namespace gr::langevin::dense {

using matrix = Eigen::MatrixXcd;

matrix product(const matrix& a, const matrix& b);         ///< a b
matrix adjoint_product(const matrix& a, const matrix& b); ///< a^H b
matrix product_adjoint(const matrix& a, const matrix& b); ///< a b^H

/// The lower L with L L^H = a; NaN if `a` is not positive definite.
matrix cholesky(const matrix& a);
/// The diagonal must be real.
matrix invert_lower(const matrix& lower);
/// The lower W with W a W^H = I, for a positive definite `a`.
matrix inverse_root(const matrix& a);
matrix invert_positive(const matrix& a);

struct eigensystem {
    Eigen::VectorXd values; ///< ascending
    matrix vectors;
};
eigensystem decompose_hermitian(const matrix& a);

} // namespace gr::langevin::dense
