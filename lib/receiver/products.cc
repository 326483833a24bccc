// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/products.h"

#include "kernels/complex_product.h"

namespace gr::langevin {

namespace {

/// Real and imaginary parts as alternating rows, which Eigen vectorises better.
auto parts_of(const antenna_view& a)
{
    return Eigen::Map<const Eigen::ArrayXXf, 0, Eigen::OuterStride<>>(
        reinterpret_cast<const float*>(a.data()), 2 * a.rows(), a.cols(), 2 * a.outerStride());
}

void run_product(const antenna_view& a,
                 const antenna_view& b,
                 bool adjoint,
                 Eigen::Ref<antenna_matrix> out,
                 bool subtract)
{
    kernels::multiply(kernels::complex_product<float>{ a.rows(),
                                                       a.cols(),
                                                       out.cols(),
                                                       a.data(),
                                                       a.outerStride(),
                                                       b.data(),
                                                       adjoint ? b.outerStride() : 1,
                                                       adjoint ? 1 : b.outerStride(),
                                                       adjoint,
                                                       out.data(),
                                                       out.outerStride(),
                                                       subtract });
}

} // namespace

antenna_matrix multiply(const antenna_view& a, const antenna_view& b)
{
    antenna_matrix out(a.rows(), b.cols());
    run_product(a, b, false, out, false);
    return out;
}

antenna_matrix adjoint_multiply(const antenna_view& a, const antenna_view& b)
{
    return multiply(a.adjoint(), b);
}

antenna_matrix multiply_adjoint(const antenna_view& a, const antenna_view& b)
{
    antenna_matrix out(a.rows(), b.rows());
    run_product(a, b, true, out, false);
    return out;
}

void subtract_product(Eigen::Ref<antenna_matrix> from, const antenna_view& a, const antenna_view& b)
{
    run_product(a, b, false, from, true);
}

Eigen::ArrayXf row_energies(const antenna_view& a)
{
    const auto parts = parts_of(a);
    Eigen::ArrayXf sums = Eigen::ArrayXf::Zero(parts.rows());
    for (Eigen::Index column = 0; column < a.cols(); ++column)
        sums += parts.col(column).square();
    return sums.reshaped(2, a.rows()).colwise().sum().transpose();
}

antenna_matrix scale_rows(const antenna_view& a, const Eigen::ArrayXf& factors)
{
    antenna_matrix scaled(a.rows(), a.cols());
    const Eigen::ArrayXf doubled = factors.transpose().replicate(2, 1).reshaped();
    Eigen::Map<Eigen::ArrayXXf>(reinterpret_cast<float*>(scaled.data()), 2 * a.rows(), a.cols()) =
        parts_of(a).colwise() * doubled;
    for (Eigen::Index row = 0; row < a.rows(); ++row)
        if (factors(row) == 0)
            scaled.row(row).setZero();
    return scaled;
}

} // namespace gr::langevin
