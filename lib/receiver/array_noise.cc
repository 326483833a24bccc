// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/array_noise.h"

#include "noise/shrinkage.h"

namespace gr::langevin {

namespace {

/// The present estimate counts for this many samples, which matters when R <= U.
constexpr double prior_samples = 4;
/// Covers the rounding of a single-precision Gram matrix, which must stay positive definite.
constexpr double diagonal_loading = 2e-6;

} // namespace

array_noise::array_noise(const Eigen::ArrayXf& scale)
    : d_variances(Eigen::ArrayXd::Ones(scale.size())),
      d_inverse_variances(d_variances.cast<float>()),
      d_left_over(Eigen::ArrayXf::Zero(scale.size())),
      d_absorbed(d_left_over)
{
    for (int antenna = 0; antenna < scale.size(); ++antenna)
        if (scale(antenna) > 0)
            d_live.push_back(antenna);
}

matched_vectors array_noise::match(const antenna_view& channel, const antenna_view& received) const
{
    const antenna_matrix filter =
        (d_precision.size() > 0 ? multiply(d_precision, channel)
                                : scale_rows(channel, d_inverse_variances))
            .adjoint();
    const dense::matrix gram = multiply(filter, channel).cast<std::complex<double>>();
    matched_vectors vectors{ 0.5 * (gram + gram.adjoint()),
                             multiply(filter, received).cast<std::complex<double>>() };
    vectors.gram.diagonal() *= 1 + diagonal_loading;
    return vectors;
}

void array_noise::observe(const antenna_view& channel,
                          const antenna_view& received,
                          const soft_symbols& soft,
                          bool full)
{
    const auto count = static_cast<double>(received.cols());
    const antenna_matrix residual =
        received - multiply(channel, soft.sent.cast<std::complex<float>>());
    const antenna_matrix doubt =
        multiply(channel, dense::cholesky(count * soft.sent_cov).cast<std::complex<float>>());
    const Eigen::ArrayXf left_over = row_energies(residual);
    const Eigen::ArrayXf absorbed = row_energies(doubt);
    if (!std::isfinite(left_over.sum() + absorbed.sum()))
        return;
    d_vectors += count;
    d_left_over += left_over;
    d_absorbed += absorbed;
    if (full) {
        antenna_matrix both(channel.rows(), residual.cols() + doubt.cols());
        both << residual, doubt;
        if (d_scatter.size() == 0)
            d_scatter.setZero(channel.rows(), channel.rows());
        d_scatter += multiply_adjoint(both, both);
    }
}

void array_noise::update()
{
    // The pilots' estimate is capped at an SNR of 60 dB; the data may lower it only so far.
    constexpr double lowest = 1e-3;
    const Eigen::ArrayXd before = d_variances(d_live);
    const Eigen::ArrayXd samples =
        (d_vectors - d_absorbed(d_live).cast<double>() / before).max(0) + prior_samples;
    const Eigen::ArrayXd after =
        ((d_left_over(d_live).cast<double>() + prior_samples * before) / samples).max(lowest);

    if (d_scatter.size() == 0) {
        d_variances(d_live) = shrink_variances(after, samples.mean()).array();
        d_precision.resize(0, 0);
    } else {
        dense::matrix covariance =
            d_scatter(d_live, d_live).cast<std::complex<double>>() / d_vectors;
        covariance.diagonal().array() += lowest + diagonal_loading * after;
        covariance = shrink_covariance(covariance, samples.mean());
        d_variances(d_live) = covariance.diagonal().real().array();
        d_precision.setZero(d_variances.size(), d_variances.size());
        d_precision(d_live, d_live) =
            dense::invert_positive(covariance).cast<std::complex<float>>();
    }
    d_inverse_variances = d_variances.inverse().cast<float>();
    d_vectors = 0;
    d_left_over.setZero();
    d_absorbed.setZero();
    d_scatter.resize(0, 0);
}

} // namespace gr::langevin
