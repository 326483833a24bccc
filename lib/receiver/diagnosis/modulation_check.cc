// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/diagnosis/modulation_check.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gr::langevin {
namespace {

constexpr std::size_t most_symbols = 256;
/// In nats: in all, and for each symbol.
constexpr double decisive_lead = 20;
constexpr double least_lead_per_symbol = 0.06;

struct noisy_point {
    sample value;
    float variance;
};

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
double log_likelihood(const std::vector<noisy_point>& points, const grid& shape)
{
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

const char* likelier_modulation(const frame_beliefs& beliefs, int user)
{
    std::vector<noisy_point> points;
    const std::size_t vectors = beliefs.seen.size() / beliefs.users;
    const std::size_t step = (vectors / most_symbols) | 1;
    double power = 0;
    double count = 0;
    for (std::size_t vector = 0; vector < vectors; ++vector) {
        const std::size_t at = vector * beliefs.users + user;
        const noisy_point point{ beliefs.seen[at] / beliefs.gains[at],
                                 beliefs.seen_var[at] / std::norm(beliefs.gains[at]) };
        if (beliefs.known[at] != 0 || !(point.variance < 0.5F))
            continue;
        power += std::norm(point.value) - point.variance;
        ++count;
        if (vector % step == 0)
            points.push_back(point);
    }
    if (!(power > 0))
        return nullptr;

    const grid& stated = beliefs.alphabets[user].shape;
    const auto scale = static_cast<float>(count / power);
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
