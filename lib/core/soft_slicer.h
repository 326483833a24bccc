// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/constellation.h>

#include <complex>
#include <vector>

namespace gr::langevin {

/// A constellation point seen through complex Gaussian noise.
struct noisy_symbol {
    std::complex<double> value;
    double variance = 0;
};

/// Inference about one user's symbols, one at a time.
class soft_slicer
{
public:
    explicit soft_slicer(const constellation& points);

    /// Mean and variance of the point that was sent.
    noisy_symbol posterior(const noisy_symbol& seen) const;

    /// Log of the density of `seen.value`, up to a constant.
    double log_likelihood(const noisy_symbol& seen) const;

    /// The most likely variance that `seen` have beyond the ones they state; 0 unless it
    /// stands out from its own sampling error.
    double excess_variance(const std::vector<noisy_symbol>& seen) const;

private:
    struct axis_posterior {
        double mean, variance, nearest_distance, weight;
    };
    axis_posterior along_axis(double value, double precision, int levels) const;

    double d_spacing = 0;
    int d_real_levels = 1;
    int d_imag_levels = 1;
};

/// One slicer per user, from one constellation for all or one each.
std::vector<soft_slicer> make_slicers(const std::vector<constellation>& constellations,
                                      int num_users);

} // namespace gr::langevin
