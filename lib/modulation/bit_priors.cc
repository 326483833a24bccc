// SPDX-License-Identifier: GPL-3.0-or-later
#include "modulation/bit_priors.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

constexpr float certain = 1e5F;  // any more, and float could not take it out of a metric again
constexpr float negligible = 20; // four such factors stay clear of denormal numbers

} // namespace

bit_priors::bit_priors(const alphabet& users)
    : d_axes(users.axes()),
      d_bits(users.bits()),
      d_probabilities(d_axes.count, max_levels),
      d_costs(d_axes.count, max_levels),
      d_means(d_axes.count),
      d_variances(d_axes.count)
{
    int axis = 0;
    int first_bit = 0;
    for (const alphabet::user& user : users.users()) {
        bool separable = true;
        for (int bit = 0; bit < user.bits; ++bit)
            separable = separable && user.deciding_axis(bit) >= 0;
        for (int part = 0; part < (separable ? 2 : 1); ++part) {
            group points{ axis + part, !separable, {}, {} };
            const int rows = !separable || part == 0 ? user.shape.real_levels : 1;
            const int columns = !separable || part == 1 ? user.shape.imag_levels : 1;
            points.words.resize(static_cast<std::size_t>(rows) * columns);
            for (int bit = 0; bit < user.bits; ++bit) {
                if (separable && user.deciding_axis(bit) != part)
                    continue;
                for (int point = 0; point < rows * columns; ++point)
                    points.words[point] |= user.bit_at(bit, point / columns, point % columns)
                                           << points.bits.size();
                points.bits.push_back(first_bit + user.bits - 1 - bit);
            }
            d_groups.push_back(points);
        }
        axis += 2;
        first_bit += user.bits;
    }
}

void bit_priors::load(const float* llr, const std::vector<std::uint8_t>& heard)
{
    for (const group& points : d_groups) {
        for (const int bit : points.bits) {
            const float size =
                heard[points.axis / 2] != 0 ? std::min(std::abs(llr[bit]), certain) : 0.0F;
            const float odds = size < negligible ? std::exp(-size) : 0.0F;
            const int likely = llr[bit] > 0 ? 1 : 0;
            bit_prior& prior = d_bits[bit];
            prior.probability[likely] = 1 / (1 + odds);
            prior.probability[1 - likely] = odds * prior.probability[likely];
            prior.cost[likely] = 0;
            prior.cost[1 - likely] = 2 * size;
        }
        spread(points);
    }
    for (int axis = 0; axis < d_axes.count; ++axis)
        summarise(axis);
}

void bit_priors::spread(const group& points)
{
    const int axis = points.axis;
    const int columns = points.both_axes ? static_cast<int>(d_axes.top[axis + 1]) + 1 : 1;
    if (points.both_axes) {
        std::fill(d_probabilities[axis], d_probabilities[axis + 2], 0.0F);
        std::fill(d_costs[axis], d_costs[axis + 2], 16 * certain);
    }
    for (int point = 0; point < static_cast<int>(points.words.size()); ++point) {
        float probability = 1;
        float cost = 0;
        for (std::size_t i = 0; i < points.bits.size(); ++i) {
            const bit_prior& prior = d_bits[points.bits[i]];
            probability *= prior.probability[points.words[point] >> i & 1];
            cost += prior.cost[points.words[point] >> i & 1];
        }
        if (!points.both_axes) {
            d_probabilities[axis][point] = probability;
            d_costs[axis][point] = cost;
            continue;
        }
        for (int part = 0; part < 2; ++part) {
            const int position = part == 0 ? point / columns : point % columns;
            d_probabilities[axis + part][position] += probability;
            float& sum = d_costs[axis + part][position];
            sum = std::min(sum, cost) - 2 * std::log1p(std::exp(-std::abs(sum - cost) / 2));
        }
    }
}

void bit_priors::summarise(int axis)
{
    const float top = d_axes.top[axis];
    const int levels = static_cast<int>(top) + 1;
    const float* const probability = d_probabilities[axis];
    float* const cost = d_costs[axis];
    float mean = 0;
    float expected_cost = 0;
    for (int position = 0; position < levels; ++position) {
        mean += probability[position] * (static_cast<float>(2 * position) - top);
        expected_cost += probability[position] * cost[position];
    }
    float variance = 0;
    for (int position = 0; position < levels; ++position) {
        const float offset = static_cast<float>(2 * position) - top - mean;
        variance += probability[position] * offset * offset;
        cost[position] -= expected_cost;
    }
    d_means[axis] = mean;
    d_variances[axis] = variance;
}

void bit_priors::write_extrinsic(const kernels::matrix<float>& weights, float* llr) const
{
    constexpr double longest_odds = 1e18;
    for (const group& points : d_groups) {
        const int axis = points.axis;
        const int columns = points.both_axes ? static_cast<int>(d_axes.top[axis + 1]) + 1 : 1;
        const int bits = static_cast<int>(points.bits.size());
        for (int own = 0; own < bits; ++own) {
            double sums[2] = {};
            for (int point = 0; point < static_cast<int>(points.words.size()); ++point) {
                const int word = points.words[point];
                double weight = points.both_axes ? double{ weights[point / columns][axis] } *
                                                       weights[point % columns][axis + 1]
                                                 : weights[point][axis];
                for (int other = 0; other < bits; ++other)
                    weight *= other == own
                                  ? 1.0F
                                  : d_bits[points.bits[other]].probability[word >> other & 1];
                sums[word >> own & 1] += weight;
            }
            const double odds = std::clamp(sums[1] / sums[0], 1 / longest_odds, longest_odds);
            llr[points.bits[own]] = std::isnan(odds) ? 0.0F : std::log(static_cast<float>(odds));
        }
    }
}

} // namespace gr::langevin
