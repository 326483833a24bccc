// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <optional>
#include <vector>

namespace gr::langevin {

/// Each sample's noise is Gaussian, with one of two variances.
struct impulse_mixture {
    double rate;       ///< share of samples that an impulse hits
    double background; ///< complex variance of the others
    double impulse;    ///< and of those

    double mean() const { return (1 - rate) * background + rate * impulse; }
};

/// Fits the squared magnitudes of residuals, with a background of at least `floor`.
/// Empty if one variance explains them about as well.
std::optional<impulse_mixture> fit_impulses(const std::vector<double>& powers, double floor);

/// Finds the samples that were hit, in the vectors of one channel. It needs no decisions, which
/// an impulse would have spoilt: x is taken to be Gaussian, so that y has the covariance
/// H H^H + D. The entries of the diagonal D switch between the two variances, one at a time,
/// while that makes y more probable.
class impulse_locator
{
public:
    /// `channel` is [R][U] and finite.
    impulse_locator(const std::complex<float>* channel,
                    int num_antennas,
                    int num_users,
                    const impulse_mixture& noise);

    /// Writes the R factors that bring each sample's noise to the background's variance.
    void weigh(const std::complex<float>* received, float* factors);

private:
    using column = std::vector<std::complex<double>>;

    /// (H H^H + background I)^-1 times `values`, in units of 1 / background.
    column whiten(const column& values) const;
    /// By how much the log probability rises if this sample changes sides.
    double gain(int antenna) const;
    void flip(int antenna);

    int d_num_antennas;
    impulse_mixture d_noise;
    double d_excess;   ///< impulse / background - 1
    double d_log_odds; ///< of a hit
    /// B, [U][R]: the inverse covariance without impulses is (I - B B^H) / background.
    column d_span;
    std::vector<double> d_clean_diagonal;

    // With Q the inverse covariance in units of 1 / background, for the present vector:
    column d_innovation;            ///< Q y / sqrt(background)
    std::vector<double> d_diagonal; ///< of Q
    std::vector<bool> d_hit;
    std::vector<std::pair<double, column>> d_updates; ///< Q = I - B B^H - sum of c u u^H
};

} // namespace gr::langevin
