// SPDX-License-Identifier: GPL-3.0-or-later
#include "noise/shrinkage.h"

#include <algorithm>

namespace gr::langevin {

Eigen::VectorXd shrink_variances(const Eigen::VectorXd& variances, double samples)
{
    // James-Stein on the logarithms, which have variance 1/n and a bias of -1/(2n).
    const double chance = 1 / std::max(samples, 1.0);
    const Eigen::ArrayXd logs = variances.array().log();
    const double spread = (logs - logs.mean()).square().mean();
    const double kept = spread > chance ? 1 - chance / spread : 0;
    return (logs.mean() + (1 - kept) * std::min(chance, spread) / 2 + kept * (logs - logs.mean()))
        .exp();
}

dense::matrix shrink_covariance(const dense::matrix& covariance, double samples)
{
    const double samples_per_row = samples / static_cast<double>(covariance.rows());
    const Eigen::VectorXd variances = covariance.diagonal().real();
    if (samples_per_row < 2)
        return shrink_variances(variances, samples).cast<std::complex<double>>().asDiagonal();
    const Eigen::VectorXd scale = variances.cwiseSqrt();
    const auto correlation = dense::decompose_hermitian(
        scale.cwiseInverse().asDiagonal() * covariance * scale.cwiseInverse().asDiagonal());
    const Eigen::VectorXd values =
        shrink_variances(correlation.values.cwiseMax(1e-8), samples_per_row);
    const dense::matrix root =
        scale.asDiagonal() * correlation.vectors * values.cwiseSqrt().asDiagonal();
    return dense::product_adjoint(root, root);
}

} // namespace gr::langevin
