// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/products.h"

namespace gr::langevin {

namespace {

/// Real and imaginary parts as alternating rows, which Eigen vectorises better.
auto parts_of(const antenna_view& a)
{
    return Eigen::Map<const Eigen::ArrayXXf, 0, Eigen::OuterStride<>>(
        reinterpret_cast<const float*>(a.data()), 2 * a.rows(), a.cols(), 2 * a.outerStride());
}

} // namespace

antenna_matrix multiply(const antenna_view& a, const antenna_view& b) { return a * b; }

antenna_matrix adjoint_multiply(const antenna_view& a, const antenna_view& b)
{
    return a.adjoint() * b;
}

Eigen::ArrayXf row_energies(const antenna_view& a)
{
    const auto parts = parts_of(a);
    Eigen::ArrayXf sums = Eigen::ArrayXf::Zero(parts.rows());
    for (Eigen::Index column = 0; column < a.cols(); ++column) {
        sums += parts.col(column).square();
    }
    return sums.reshaped(2, a.rows()).colwise().sum().transpose();
}

antenna_matrix scale_rows(const antenna_view& a, const Eigen::ArrayXf& factors)
{
    antenna_matrix scaled(a.rows(), a.cols());
    const Eigen::ArrayXf doubled = factors.transpose().replicate(2, 1).reshaped();
    Eigen::Map<Eigen::ArrayXXf>(reinterpret_cast<float*>(scaled.data()), 2 * a.rows(), a.cols()) =
        parts_of(a).colwise() * doubled;
    for (Eigen::Index row = 0; row < a.rows(); ++row) {
        if (factors(row) == 0) {
            scaled.row(row).setZero();
        }
    }
    return scaled;
}

} // namespace gr::langevin
