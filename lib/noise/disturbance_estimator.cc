// SPDX-License-Identifier: GPL-3.0-or-later
#include "noise/disturbance_estimator.h"

#include "noise/shrinkage.h"
#include "noise/soft_equalizer.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::langevin {

namespace {

using dense::matrix;
using noise_model = disturbance::noise_model;

constexpr double noise_floor = 1e-9;
constexpr int max_rounds = 20;
constexpr double settled_change = 0.03;
/// Sums are formed in this many parts, whatever the thread count, so that they do not vary.
constexpr int num_parts = 8;

bool noise_is_given(const disturbance& given)
{
    switch (given.model) {
    case noise_model::white:
        return given.noise_var.has_value();
    case noise_model::per_antenna:
        return !given.antenna_noise_var.empty();
    default:
        return !given.noise_covariance.empty();
    }
}

matrix given_covariance(const disturbance& given, int antennas)
{
    if (given.model == noise_model::covariance) {
        return Eigen::Map<const matrix>(given.noise_covariance.data(), antennas, antennas)
            .transpose();
    }
    matrix covariance = matrix::Zero(antennas, antennas);
    for (int antenna = 0; antenna < antennas; ++antenna) {
        covariance(antenna, antenna) = given.model == noise_model::white
                                           ? given.noise_var.value_or(0)
                                           : given.antenna_noise_var[antenna];
    }
    return covariance;
}

/// Sums over vectors, in whitened units. Off-diagonal entries only for a full covariance.
struct evidence {
    evidence(Eigen::Index antennas, std::size_t users)
        : scatter(matrix::Zero(antennas, antennas)), absorbed(scatter), seen(users)
    {
    }

    void add(const observed_channel& observed,
             const known_disturbance& current,
             const std::vector<soft_slicer>& slicers,
             bool full)
    {
        const matrix channel = current.noise.apply(observed.channel);
        const matrix received = current.noise.apply(observed.received);
        const Eigen::Index count = received.cols();
        const auto soft = equalize_softly(
            { dense::adjoint_product(channel, channel), dense::adjoint_product(channel, received) },
            matrix::Ones(channel.cols(), count),
            slicers,
            current.distortion,
            2);
        const matrix residual = received - dense::product(channel, soft.sent);
        const matrix doubt = static_cast<double>(count) * dense::product(channel, soft.sent_cov);
        if (!residual.allFinite())
            return;
        if (full) {
            scatter += dense::product_adjoint(residual, residual);
            absorbed += dense::product_adjoint(doubt, channel);
        } else {
            scatter.diagonal() += residual.rowwise().squaredNorm();
            absorbed.diagonal() += doubt.cwiseProduct(channel.conjugate()).rowwise().sum();
        }
        vectors += static_cast<double>(count);
        for (Eigen::Index user = 0; user < channel.cols(); ++user)
            for (Eigen::Index s = 0; s < count; ++s)
                seen[user].push_back({ soft.seen(user, s), soft.seen_var(user, s) });
    }

    void add(const evidence& other)
    {
        scatter += other.scatter;
        absorbed += other.absorbed;
        vectors += other.vectors;
        for (std::size_t user = 0; user < seen.size(); ++user)
            seen[user].insert(seen[user].end(), other.seen[user].begin(), other.seen[user].end());
    }

    matrix scatter;  ///< of the residuals
    matrix absorbed; ///< the noise that the symbol estimates took up
    double vectors = 0;
    std::vector<std::vector<noisy_symbol>> seen; ///< by user
};

/// One step towards the noise under which the residuals are as large as expected.
matrix improve_noise(const matrix& current, const evidence& sums, noise_model model, double floor)
{
    const Eigen::ArrayXd found = sums.scatter.diagonal().real();
    const Eigen::ArrayXd expected =
        (sums.vectors - sums.absorbed.diagonal().real().array()).max(1e-9 * sums.vectors);
    if (model == noise_model::white)
        return current * (found.sum() / expected.sum());
    if (model == noise_model::per_antenna) {
        const Eigen::VectorXd variances = current.diagonal().real().array() * found / expected;
        return shrink_variances(variances.cwiseMax(floor), expected.mean())
            .cast<std::complex<double>>()
            .asDiagonal();
    }
    const matrix root = dense::cholesky(current);
    matrix covariance = dense::product_adjoint(
        dense::product(root, (sums.scatter + sums.absorbed) / sums.vectors), root);
    covariance.diagonal() = covariance.diagonal().real().cwiseMax(floor);
    return shrink_covariance(covariance, expected.mean());
}

/// Root-mean-square relative change of the noise, measured in its own whitened units.
double noise_change(const noise_whitening& before, const noise_whitening& after)
{
    const matrix difference = before.apply(after.covariance() - before.covariance());
    return before.apply(difference.adjoint()).norm() /
           std::sqrt(static_cast<double>(difference.rows()));
}

} // namespace

noise_whitening::noise_whitening(matrix covariance, double floor)
    : d_covariance(std::move(covariance))
{
    if (d_covariance.isDiagonal(0)) {
        d_covariance.diagonal().array() += floor;
        d_weights = d_covariance.diagonal().real().cwiseSqrt().cwiseInverse();
        return;
    }
    // A singular covariance that went through single precision may be slightly indefinite.
    d_covariance.diagonal().array() += floor;
    d_transform = dense::inverse_root(d_covariance);
    if (!d_transform.allFinite()) {
        d_covariance.diagonal().array() += 1e-6 * d_covariance.trace().real();
        d_transform = dense::inverse_root(d_covariance);
    }
}

matrix noise_whitening::apply(const matrix& columns) const
{
    if (d_weights.size() > 0)
        return d_weights.asDiagonal() * columns;
    return dense::product(d_transform, columns);
}

bool is_incomplete(const disturbance& given)
{
    return !noise_is_given(given) || (given.estimate_distortion && given.distortion.empty());
}

known_disturbance complete_disturbance(const disturbance& given,
                                       const std::vector<observed_channel>& observed,
                                       int num_antennas,
                                       const std::vector<soft_slicer>& slicers,
                                       double signal_power,
                                       thread_pool& pool)
{
    const auto users = static_cast<Eigen::Index>(slicers.size());
    const double floor = noise_floor * signal_power;
    const bool find_noise = !noise_is_given(given);
    const bool find_distortion = given.estimate_distortion && given.distortion.empty();

    known_disturbance known{ { find_noise ? matrix(0.1 * signal_power *
                                                   matrix::Identity(num_antennas, num_antennas))
                                          : given_covariance(given, num_antennas),
                               floor },
                             Eigen::VectorXd::Zero(users) };
    for (Eigen::Index user = 0; user < users && !given.distortion.empty(); ++user)
        known.distortion(user) = given.distortion[given.distortion.size() == 1 ? 0 : user];

    const auto count = static_cast<std::int64_t>(observed.size());
    for (int round = 0; round < max_rounds && count > 0; ++round) {
        // The level and then the diagonal settle in a step each; a full matrix starts from them.
        const auto model = std::min(given.model, static_cast<noise_model>(std::min(round, 2)));
        std::vector<evidence> parts(std::min<std::int64_t>(num_parts, count),
                                    evidence(num_antennas, slicers.size()));
        pool.for_each(static_cast<std::int64_t>(parts.size()), [&](std::int64_t part, int) {
            for (std::int64_t k = part; k < count; k += num_parts) {
                parts[part].add(
                    observed[k], known, slicers, find_noise && model == noise_model::covariance);
            }
        });
        evidence& sums = parts[0];
        std::for_each(parts.begin() + 1, parts.end(), [&](const auto& part) { sums.add(part); });
        if (sums.vectors == 0)
            break;

        double change = 0;
        if (find_noise) {
            noise_whitening better(improve_noise(known.noise.covariance(), sums, model, floor),
                                   floor);
            change = noise_change(known.noise, better);
            known.noise = std::move(better);
        }
        if (find_distortion) {
            const Eigen::ArrayXd before = known.distortion;
            pool.for_each(users, [&](std::int64_t user, int) {
                known.distortion(user) =
                    slicers[user].excess_variance(sums.seen[user], before(user));
            });
            const Eigen::ArrayXd after = known.distortion;
            change = std::max(change, (after - before).abs().sum() / (after.sum() + noise_floor));
        }
        if (change < settled_change && model == given.model)
            break;
    }
    return known;
}

} // namespace gr::langevin
