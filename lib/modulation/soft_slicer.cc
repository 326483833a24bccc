// SPDX-License-Identifier: GPL-3.0-or-later
#include "modulation/soft_slicer.h"

#include "kernels/level_posteriors.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gr::langevin {

namespace {
constexpr double min_variance = 1e-12;
} // namespace

soft_slicer::soft_slicer(const constellation& points)
{
    double real_edge = 0;
    double imag_edge = 0;
    d_spacing = std::numeric_limits<double>::max();
    for (const std::complex<double> point : points.points()) {
        real_edge = std::max(real_edge, point.real());
        imag_edge = std::max(imag_edge, point.imag());
        const double distance = std::abs(point - std::complex<double>(points.points()[0]));
        if (distance > 0)
            d_spacing = std::min(d_spacing, distance);
    }
    d_real_levels = static_cast<int>(std::lround(2 * real_edge / d_spacing)) + 1;
    d_imag_levels = static_cast<int>(std::lround(2 * imag_edge / d_spacing)) + 1;
}

symbol_beliefs soft_slicer::posteriors(const Eigen::ArrayXXcd& seen,
                                       const Eigen::ArrayXXd& variance) const
{
    return posteriors({ *this }, seen, variance);
}

symbol_beliefs soft_slicer::posteriors(const std::vector<soft_slicer>& users,
                                       const Eigen::ArrayXXcd& seen,
                                       const Eigen::ArrayXXd& variance)
{
    int levels = 1;
    for (const soft_slicer& user : users)
        levels = std::max({ levels, user.d_real_levels, user.d_imag_levels });
    symbol_beliefs beliefs{ Eigen::ArrayXXcd(seen.rows(), seen.cols()),
                            Eigen::ArrayXXd(seen.rows(), seen.cols()) };
    constexpr Eigen::Index per_batch = kernels::level_batch::capacity / 2;
    kernels::level_batch batch;
    std::array<double, per_batch> spacings{};
    auto user = users.begin();
    for (Eigen::Index first = 0; first < seen.size(); first += per_batch) {
        const Eigen::Index count = std::min(per_batch, seen.size() - first);
        for (Eigen::Index i = 0; i < count; ++i) {
            const double spacing = spacings[i] = user->d_spacing;
            const std::complex<float> position(seen(first + i) / spacing);
            batch.top[2 * i] = static_cast<float>(user->d_real_levels - 1);
            batch.top[2 * i + 1] = static_cast<float>(user->d_imag_levels - 1);
            batch.seen[2 * i] = position.real() + batch.top[2 * i] / 2;
            batch.seen[2 * i + 1] = position.imag() + batch.top[2 * i + 1] / 2;
            batch.sharpness[2 * i] = batch.sharpness[2 * i + 1] =
                static_cast<float>(spacing * spacing / std::max(variance(first + i), min_variance));
            user = user + 1 == users.end() ? users.begin() : user + 1;
        }
        kernels::level_posteriors(batch, static_cast<int>(2 * count), levels - 1);
        for (Eigen::Index i = 0; i < count; ++i) {
            const std::complex<double> position(batch.mean[2 * i] - batch.top[2 * i] / 2,
                                                batch.mean[2 * i + 1] - batch.top[2 * i + 1] / 2);
            beliefs.mean(first + i) = spacings[i] * position;
            beliefs.variance(first + i) =
                spacings[i] * spacings[i] * (batch.variance[2 * i] + batch.variance[2 * i + 1]);
        }
    }
    return beliefs;
}

double soft_slicer::excess_variance(const std::vector<noisy_symbol>& seen, double guess) const
{
    constexpr int max_rounds = 40;
    Eigen::ArrayXXcd values(seen.size(), 1);
    Eigen::ArrayXXd stated(seen.size(), 1);
    for (Eigen::Index i = 0; i < values.size(); ++i) {
        values(i) = seen[i].value;
        stated(i) = seen[i].variance;
    }
    double excess = guess;
    double information = 0;
    // Expectation-maximisation over the unknown points, with one scoring step per round.
    for (int round = 0; round < max_rounds && !seen.empty(); ++round) {
        const Eigen::ArrayXXd variances = (stated + excess).max(min_variance);
        const symbol_beliefs sent = posteriors(values, variances);
        const Eigen::ArrayXXd weights = variances.square().inverse();
        const double surplus =
            (weights * ((values - sent.mean).abs2() + sent.variance - variances)).sum();
        information = weights.sum();
        const double previous = excess;
        excess = std::max(0.0, excess + surplus / information);
        if (std::abs(excess - previous) * std::sqrt(information) < 0.2)
            break;
    }
    return excess * std::sqrt(information) > 2 ? excess : 0;
}

std::vector<soft_slicer> make_slicers(const std::vector<constellation>& constellations,
                                      int num_users)
{
    std::vector<soft_slicer> slicers;
    slicers.reserve(num_users);
    for (int user = 0; user < num_users; ++user)
        slicers.emplace_back(constellations[constellations.size() == 1 ? 0 : user]);
    return slicers;
}

} // namespace gr::langevin
