// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/dense.h"

#include <vector>

/// Estimates from few samples differ by chance, and a detector that believes the differences
/// does worse than one that assumes white noise. These keep only what chance does not explain.
namespace gr::langevin {

/// Pulls the positive ones among `variances`, each measured from `samples` complex samples,
/// towards one another.
void shrink_variances(std::vector<double>& variances, double samples);
Eigen::VectorXd shrink_variances(const Eigen::VectorXd& variances, double samples);

/// The same for a sample covariance with a positive diagonal. The result is positive definite,
/// and diagonal when there are fewer than two samples per row.
dense::matrix shrink_covariance(const dense::matrix& covariance, double samples);

} // namespace gr::langevin
