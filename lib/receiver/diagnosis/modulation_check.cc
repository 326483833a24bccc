// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/diagnosis/modulation_check.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gr::langevin {
namespace {

/// In nats: in all, and for each symbol.
constexpr double decisive_lead = 20;
constexpr double least_lead_per_symbol = 0.06;

float axis_likelihood(float value, float variance, int levels, float unit)
{
    float sum = 0;
    for (int position = 0; position < levels; ++position) {
        const float miss = value - unit * static_cast<float>(2 * position + 1 - levels);
        sum += miss * miss < 12 * variance ? std::exp(-miss * miss / variance) : 0;
    }
    return (sum + 1e-5F) / static_cast<float>(levels); // the floor forgives outliers
}

/// At the distortion that suits the grid best.
double log_likelihood(std::vector<noisy_point> points, const grid& shape)
{
    // Points on a line were turned to wherever they best passed for the stated ones.
    std::complex<float> squares;
    for (const noisy_point& point : points)
        squares += point.value * point.value;
    for (noisy_point& point : points)
        point.value *= shape.imag_levels == 1 ? std::polar(1.0F, -std::arg(squares) / 2) : 1;
    const auto unit = static_cast<float>(shape.unit());
    double best = -std::numeric_limits<double>::infinity();
    for (const float distortion : { 0.001F, 0.005F, 0.015F, 0.04F, 0.1F, 0.25F }) {
        double sum = 0;
        for (const auto& [value, noise] : points) {
            const float variance = noise + distortion;
            const float shrunk = unit * std::sqrt(1 - distortion);
            sum += std::log(axis_likelihood(value.real(), variance, shape.real_levels, shrunk) *
                            axis_likelihood(value.imag(), variance, shape.imag_levels, shrunk) /
                            variance);
        }
        best = std::max(best, sum);
    }
    return best;
}

} // namespace

bool contradicts_moments(const std::vector<noisy_point>& points, const grid& stated)
{
    double power = 0;
    double fourth = 0;
    double spread = 0;
    std::complex<double> square;
    for (const auto& [value, noise] : points) {
        const double own = std::norm(value);
        power += own - noise;
        fourth += own * own - 4 * own * noise + 2.0 * noise * noise;
        square += value * value;
        spread += 0.5 + 8 * noise;
    }
    const auto count = static_cast<double>(points.size());
    // Of an axis with L levels, the power is (L^2 - 1) / 3 and the kurtosis 1.8 - 2.4 / (L^2 - 1).
    const double real =
        (stated.real_levels * stated.real_levels - 1) * stated.unit() * stated.unit() / 3;
    const double imag = 1 - real;
    const double expected =
        1.8 * (real * real + imag * imag) + 2 * real * imag - 0.8 * stated.unit() * stated.unit();
    const double kurtosis = fourth * count / (power * power);
    return power > 0 && (std::pow((kurtosis - expected) * count, 2) > decisive_lead / 2 * spread ||
                         std::abs(std::abs(square) / power - std::abs(real - imag)) > 0.5);
}

const char* likelier_modulation(std::vector<noisy_point> points, const grid& stated)
{
    double power = 0;
    for (const auto& [value, noise] : points)
        power += std::norm(value) - noise;
    if (!(power > 0))
        return nullptr;
    const auto scale = static_cast<float>(static_cast<double>(points.size()) / power);
    for (noisy_point& point : points)
        point = { point.value * std::sqrt(scale), point.variance * scale };
    double best =
        log_likelihood(points, stated) +
        std::max(decisive_lead, least_lead_per_symbol * static_cast<double>(points.size()));
    const char* name = nullptr;
    for (const named_grid& other : named_grids) {
        if (other.shape.real_levels == stated.real_levels &&
            other.shape.imag_levels == stated.imag_levels)
            continue;
        if (const double likelihood = log_likelihood(points, other.shape); likelihood > best) {
            best = likelihood;
            name = other.name;
        }
    }
    return name;
}

} // namespace gr::langevin
