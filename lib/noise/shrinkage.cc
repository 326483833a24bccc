// SPDX-License-Identifier: GPL-3.0-or-later
#include "noise/shrinkage.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {

void shrink_variances(std::vector<double>& variances, double samples)
{
    double count = 0;
    double mean = 0;
    double spread = 0;
    for (const double variance : variances)
        if (variance > 0) {
            const double step = std::log(variance) - mean;
            mean += step / ++count;
            spread += step * step * (count - 1) / count;
        }
    spread /= std::max(count, 1.0);
    // James-Stein on the logarithms, which have variance 1/n and a bias of -1/(2n).
    const double chance = 1 / std::max(samples, 1.0);
    const double kept = spread > chance ? 1 - chance / spread : 0;
    const double centre = mean + (1 - kept) * std::min(chance, spread) / 2;
    for (double& variance : variances)
        if (variance > 0)
            variance = std::exp(centre + kept * (std::log(variance) - mean));
}

Eigen::VectorXd shrink_variances(const Eigen::VectorXd& variances, double samples)
{
    std::vector<double> values(variances.begin(), variances.end());
    shrink_variances(values, samples);
    return Eigen::Map<Eigen::VectorXd>(values.data(), variances.size());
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
