// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/soft_slicer.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gr::langevin {

namespace {
constexpr double negligible_exponent = 12;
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
        if (distance > 0) {
            d_spacing = std::min(d_spacing, distance);
        }
    }
    d_real_levels = static_cast<int>(std::lround(2 * real_edge / d_spacing)) + 1;
    d_imag_levels = static_cast<int>(std::lround(2 * imag_edge / d_spacing)) + 1;
}

soft_slicer::axis_posterior
soft_slicer::along_axis(double value, double precision, int levels) const
{
    const double middle = 0.5 * (levels - 1);
    const double position = value / d_spacing + middle;
    // Written so that NaN lands on a level too.
    const int nearest = position > 0 ? static_cast<int>(std::min(position + 0.5, levels - 0.5)) : 0;
    const double level = (nearest - middle) * d_spacing;
    const double distance = value - level;

    double weight = 1;
    double first_moment = 0;
    double second_moment = 0;
    for (const int direction : { -1, 1 }) {
        for (int other = nearest + direction; other >= 0 && other < levels; other += direction) {
            const double step = (other - nearest) * d_spacing;
            const double exponent = step * (step - 2 * distance) * precision;
            if (exponent > negligible_exponent) {
                break;
            }
            const double likelihood = std::exp(static_cast<float>(-exponent));
            weight += likelihood;
            first_moment += likelihood * step;
            second_moment += likelihood * step * step;
        }
    }
    const double shift = first_moment / weight;
    return { level + shift, second_moment / weight - shift * shift, distance, weight };
}

noisy_symbol soft_slicer::posterior(const noisy_symbol& seen) const
{
    const double precision = 1 / std::max(seen.variance, min_variance);
    const auto real = along_axis(seen.value.real(), precision, d_real_levels);
    const auto imag = along_axis(seen.value.imag(), precision, d_imag_levels);
    return { { real.mean, imag.mean }, real.variance + imag.variance };
}

double soft_slicer::log_likelihood(const noisy_symbol& seen) const
{
    const double precision = 1 / std::max(seen.variance, min_variance);
    const auto real = along_axis(seen.value.real(), precision, d_real_levels);
    const auto imag = along_axis(seen.value.imag(), precision, d_imag_levels);
    const double miss = real.nearest_distance * real.nearest_distance +
                        imag.nearest_distance * imag.nearest_distance;
    return std::log(real.weight * imag.weight * precision / (d_real_levels * d_imag_levels)) -
           miss * precision;
}

double soft_slicer::excess_variance(const std::vector<noisy_symbol>& seen) const
{
    constexpr int max_rounds = 40;
    double excess = 0;
    double information = 0;
    // Expectation-maximisation over the unknown points, with one scoring step per round.
    for (int round = 0; round < max_rounds && !seen.empty(); ++round) {
        double surplus = 0;
        information = 0;
        for (const auto& symbol : seen) {
            const double variance = std::max(symbol.variance + excess, min_variance);
            const auto sent = posterior({ symbol.value, variance });
            const double weight = 1 / (variance * variance);
            surplus += weight * (std::norm(symbol.value - sent.value) + sent.variance - variance);
            information += weight;
        }
        const double previous = excess;
        excess = std::max(0.0, excess + surplus / information);
        if (std::abs(excess - previous) * std::sqrt(information) < 0.2) {
            break;
        }
    }
    return excess * std::sqrt(information) > 2 ? excess : 0;
}

std::vector<soft_slicer> make_slicers(const std::vector<constellation>& constellations,
                                      int num_users)
{
    std::vector<soft_slicer> slicers;
    slicers.reserve(num_users);
    for (int user = 0; user < num_users; ++user) {
        slicers.emplace_back(constellations[constellations.size() == 1 ? 0 : user]);
    }
    return slicers;
}

} // namespace gr::langevin
