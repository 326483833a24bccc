// SPDX-License-Identifier: GPL-3.0-or-later
#include "noise/soft_equalizer.h"

#include <algorithm>

namespace gr::langevin {

namespace {

/// What the constellations say about t, as independent Gaussians.
struct gaussian_prior {
    dense::matrix mean;
    Eigen::VectorXd variance;
};

/// Divides each symbol's belief by what the channel had said about it, and moves the prior a
/// fraction `step` of the way there.
void update_prior(gaussian_prior& prior,
                  const soft_symbols& soft,
                  const dense::matrix& gains,
                  const Eigen::VectorXd& distortion,
                  double step)
{
    for (Eigen::Index user = 0; user < gains.rows(); ++user) {
        const double seen_var = soft.seen_var.row(user).mean() + distortion(user);
        const double doubt = std::min(std::max(soft.variance.row(user).mean(), 1e-3 * seen_var),
                                      seen_var / (1 + seen_var));
        const double pull = doubt / std::max(seen_var - doubt, 1e-3 * seen_var);
        const auto mean = soft.mean.row(user) - pull * (soft.seen.row(user) - soft.mean.row(user));
        const double variance =
            (pull * seen_var + distortion(user)) * gains.row(user).cwiseAbs2().mean();
        prior.mean.row(user) += step * (mean.cwiseProduct(gains.row(user)) - prior.mean.row(user));
        prior.variance(user) += step * (variance - prior.variance(user));
    }
}

} // namespace

soft_symbols equalize_softly(const matched_vectors& vectors,
                             const dense::matrix& gains,
                             const std::vector<soft_slicer>& slicers,
                             const Eigen::VectorXd& distortion,
                             int rounds)
{
    const Eigen::Index users = gains.rows();
    const Eigen::Index symbols = gains.cols();
    const Eigen::MatrixXd inverse_power = gains.cwiseAbs2().cwiseInverse();
    gaussian_prior prior{ dense::matrix::Zero(users, symbols),
                          gains.cwiseAbs2().rowwise().mean().array() * (1 + distortion.array()) };
    soft_symbols soft;
    soft.seen.resize(users, symbols);
    soft.seen_var.resize(users, symbols);

    for (int round = 0;; ++round) {
        dense::matrix precision = vectors.gram;
        precision.diagonal() += prior.variance.cwiseInverse();
        soft.sent_cov = dense::invert_positive(precision);
        dense::matrix unexplained = vectors.matched;
        if (round > 0)
            unexplained -= dense::product(vectors.gram, prior.mean);
        const dense::matrix correction = dense::product(soft.sent_cov, unexplained);
        soft.sent = prior.mean + correction;

        for (Eigen::Index user = 0; user < users; ++user) {
            // Equal to 1 - sent_cov / prior.variance, but free of cancellation.
            const double bias =
                std::max(soft.sent_cov.col(user).dot(vectors.gram.col(user)).real(), 1e-12);
            const double variance = soft.sent_cov(user, user).real() / bias;
            for (Eigen::Index s = 0; s < symbols; ++s) {
                soft.seen(user, s) = (prior.mean(user, s) + correction(user, s) * (1 / bias)) *
                                     std::conj(gains(user, s)) * inverse_power(user, s);
                soft.seen_var(user, s) = variance * inverse_power(user, s);
            }
        }
        const symbol_beliefs beliefs =
            soft_slicer::posteriors(slicers, soft.seen, soft.seen_var.colwise() + distortion);
        soft.mean = beliefs.mean;
        soft.variance = beliefs.variance;
        if (round == rounds)
            return soft;
        update_prior(prior, soft, gains, distortion, round == 0 ? 1.0 : 0.7);
    }
}

} // namespace gr::langevin
