// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/constellation.h>

#include <Eigen/Core>

#include <complex>
#include <vector>

namespace gr::langevin {

/// A constellation point seen through complex Gaussian noise.
struct noisy_symbol {
    std::complex<double> value;
    double variance = 0;
};

/// Means and variances of the points that were sent.
struct symbol_beliefs {
    Eigen::ArrayXXcd mean;
    Eigen::ArrayXXd variance;
};

/// Inference about one user's symbols, each by itself.
class soft_slicer
{
public:
    explicit soft_slicer(const constellation& points);

    symbol_beliefs posteriors(const Eigen::ArrayXXcd& seen, const Eigen::ArrayXXd& variance) const;
    /// The same with one row per user.
    static symbol_beliefs posteriors(const std::vector<soft_slicer>& users,
                                     const Eigen::ArrayXXcd& seen,
                                     const Eigen::ArrayXXd& variance);

    /// The most likely variance that `seen` have beyond the ones they state; 0 unless it
    /// stands out from its own sampling error. The search starts from `guess`.
    double excess_variance(const std::vector<noisy_symbol>& seen, double guess) const;

private:
    double d_spacing = 0;
    int d_real_levels = 1;
    int d_imag_levels = 1;
};

/// One slicer per user, from one constellation for all or one each.
std::vector<soft_slicer> make_slicers(const std::vector<constellation>& constellations,
                                      int num_users);

} // namespace gr::langevin
