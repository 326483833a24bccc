// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/model/course_smoother.h"

#include "receiver/model/tuning.h"

#include <cmath>
#include <limits>
#include <utility>

namespace gr::langevin {

double course_smoother::filter(const std::vector<plan_outline::row>& rows,
                               const prior& expected,
                               const hypothesis& tried)
{
    const double origin = expected.origin;
    double time = rows.front().time;
    double value = tried.slope * (time - origin);
    double slope = tried.slope;
    double covariance = tried.slope_var * (time - origin);
    double variance = 1 + covariance * (time - origin);
    double slope_var = tried.slope_var;
    double cost = 2 * tried.price;
    double spread = 1; // its logarithm is part of the cost
    d_tried.resize(rows.size());
    for (std::size_t row = 0; row < rows.size(); ++row) {
        const double step = rows[row].time - time;
        time = rows[row].time;
        value += step * slope;
        variance += step * (2 * covariance + step * slope_var + tried.walk_var) +
                    (rows[row].may_jump && !(expected.jumps_once &&
                                             (rows[row - 1].is_mixed || !rows[row].is_mixed))
                         ? tried.jump_var
                         : 0);
        covariance += step * slope_var;

        const measurement& seen = measurements[row];
        double miss = seen.value - value;
        if (seen.period > 0 && std::abs(miss) > seen.period / 2)
            miss = std::remainder(miss, seen.period);
        const double growth = 1 + seen.information * variance;
        const double kept = 1 / growth;
        const double weight = seen.information * kept;
        d_tried[row] = { value, variance, covariance, miss, weight };
        cost += weight * miss * miss;
        spread *= growth;
        if (spread > 1e100)
            cost += std::log(std::exchange(spread, 1));

        value += variance * weight * miss;
        slope += covariance * weight * miss;
        slope_var = std::max(slope_var - covariance * covariance * weight, 0.0);
        variance *= kept;
        covariance *= kept;
    }
    d_slope = slope;
    return -0.5 * (cost + std::log(spread));
}

void course_smoother::smooth(const std::vector<plan_outline::row>& rows,
                             const prior& expected,
                             course& result)
{
    constexpr double slowest_walk = 1e-6;
    constexpr int walks = 5; // a decade apart
    const double price = tuning::hypothesis_price;
    double best = -std::numeric_limits<double>::infinity();
    hypothesis chosen{};
    const auto consider = [&](const hypothesis& tried) {
        const double evidence = filter(rows, expected, tried);
        if (!(evidence > best))
            return evidence;
        best = evidence;
        chosen = tried;
        result.slope = d_slope;
        std::swap(d_tried, d_best);
        return evidence;
    };
    d_best.assign(rows.size(), {});
    result.slope = 0;
    const double measured =
        expected.slope_var > 0 ? expected.slope * expected.slope / (2 * expected.slope_var) : 0;
    const hypothesis drifting{
        expected.slope, expected.slope_var, 0, 0, expected.slope_price * price
    };
    consider({ 0, 0, 0, 0, std::min(measured, 2 * tuning::decisive) });
    if (expected.slope_var > 0)
        consider(drifting);
    const hypothesis plain = chosen;
    // The evidence has one peak along the walk's variance.
    double last = best - price;
    double walk_tried = slowest_walk;
    for (int walk = 0; expected.may_walk && walk < walks; ++walk, walk_tried *= 10) {
        const double evidence =
            consider({ plain.slope, plain.slope_var, walk_tried, 0, plain.price + price });
        if (evidence < std::exchange(last, evidence) - 1)
            break;
    }
    const double walk_var = chosen.walk_var;
    bool tried_still = false;
    if (expected.jump_var > 0)
        for (const double walk : { 0.0, walk_var / 10, walk_var / 100 })
            if (walk > 0 || !std::exchange(tried_still, true))
                consider({ expected.slope,
                           expected.slope_var,
                           walk,
                           expected.jump_var,
                           (walk > 0 ? 3 : 2) * price });

    // Backward, as Durbin and Koopman do: what later rows say of the value and of the slope.
    result.values.resize(rows.size());
    result.variances.resize(rows.size());
    double pull = 0;
    double slope_pull = 0;
    double known[3] = {}; // of the value, of both, and of the slope
    for (std::size_t row = rows.size(); row-- > 0;) {
        const prediction& at = d_best[row];
        const double kept = 1 - at.variance * at.weight;
        const double moved = -at.covariance * at.weight;
        pull = kept * pull + moved * slope_pull + at.weight * at.miss;
        known[0] =
            kept * (kept * known[0] + 2 * moved * known[1]) + moved * moved * known[2] + at.weight;
        known[1] = kept * known[1] + moved * known[2];
        result.values[row] =
            static_cast<float>(at.value + at.variance * pull + at.covariance * slope_pull);
        result.variances[row] = static_cast<float>(std::clamp(
            at.variance - at.variance * (at.variance * known[0] + 2 * at.covariance * known[1]) -
                at.covariance * at.covariance * known[2],
            0.0,
            1.0));
        const double step = row > 0 ? rows[row].time - rows[row - 1].time : 0;
        slope_pull += step * pull;
        known[2] += step * (2 * known[1] + step * known[0]);
        known[1] += step * known[0];
    }
}

} // namespace gr::langevin
