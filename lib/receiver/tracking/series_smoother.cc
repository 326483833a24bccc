// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/tracking/series_smoother.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace gr::langevin {

namespace {

/// In nats: what a model must gain for each variance that it does not hold at zero.
constexpr double parameter_cost = 1.5;

struct wander {
    double walk = 0; ///< variance per unit of time
    double jitter = 0;
};

/// Kalman filter for the level under the jitter. Returns the negative log-likelihood.
double filter(const std::vector<reading>& readings, wander model, std::vector<reading>& levels)
{
    levels[0] = { readings[0].time, readings[0].value, readings[0].variance + model.jitter };
    double cost = 0;
    double volume = 1; // a product, which saves most logarithms
    for (std::size_t i = 1; i < readings.size(); ++i) {
        const double predicted =
            levels[i - 1].variance + model.walk * (readings[i].time - levels[i - 1].time);
        const double total = predicted + readings[i].variance + model.jitter;
        const double surprise = readings[i].value - levels[i - 1].value;
        cost += surprise * surprise / total;
        volume *= total;
        if (!(volume > 1e-100 && volume < 1e100))
            cost += std::log(std::exchange(volume, 1));
        levels[i] = { readings[i].time,
                      levels[i - 1].value + surprise * predicted / total,
                      predicted * (1 - predicted / total) };
    }
    return 0.5 * (cost + std::log(volume));
}

wander likeliest_wander(const std::vector<reading>& readings, std::vector<reading>& levels)
{
    double noise = std::numeric_limits<double>::infinity();
    double steps = 0;
    double interval = std::numeric_limits<double>::infinity();
    for (std::size_t i = 1; i < readings.size(); ++i) {
        noise = std::min(noise, readings[i].variance);
        if (readings[i].variance + readings[i - 1].variance < 1)
            steps += std::pow(readings[i].value - readings[i - 1].value, 2);
        interval = std::min(interval, readings[i].time - readings[i - 1].time);
    }
    wander best;
    if (readings.size() < 2)
        return best;
    const double scale = std::max(steps / static_cast<double>(readings.size() - 1), noise);
    double lowest = std::numeric_limits<double>::infinity();
    for (const double walk : { 0.0, 0.01, 0.1, 0.7 }) {
        for (const double jitter : { 0.0, 0.15, 0.3, 0.5 }) {
            const wander model{ walk * scale / interval, jitter * scale };
            const double cost = filter(readings, model, levels) + (walk > 0 ? parameter_cost : 0) +
                                (jitter > 0 ? parameter_cost : 0);
            if (cost < lowest) {
                lowest = cost;
                best = model;
            }
        }
    }
    return best;
}

} // namespace

line::line(const std::vector<reading>& readings, double slope_prior)
{
    double weight = 0;
    for (const reading& point : readings) {
        weight += 1 / point.variance;
        middle += point.time / point.variance;
        level += point.value / point.variance;
    }
    level_var = 1 / weight;
    middle /= weight;
    level /= weight;
    double rise = 0;
    double run = 0;
    for (const reading& point : readings) {
        rise += (point.time - middle) * (point.value - level) / point.variance;
        run += (point.time - middle) * (point.time - middle) / point.variance;
    }
    slope_var = slope_prior / (slope_prior * run + 1);
    slope = slope_var * rise;
}

void series_smoother::smooth(std::vector<reading>& readings,
                             double slope_prior,
                             std::vector<double>& course)
{
    const line trend(readings, slope_prior);
    course.resize(readings.size());
    double misfit = 0;
    for (std::size_t i = 0; i < readings.size(); ++i) {
        course[i] = trend.at(readings[i].time);
        readings[i].value -= course[i];
        misfit += readings[i].value * readings[i].value / readings[i].variance;
    }
    // Most series are just that line.
    const auto count = static_cast<double>(readings.size());
    if (misfit < 1.15 * count + 1.5 * std::sqrt(2 * count))
        return;

    std::vector<reading>& levels = d_levels;
    levels.resize(readings.size());
    const wander model = likeliest_wander(readings, levels);
    filter(readings, model, levels);
    for (std::size_t i = readings.size(); i-- > 0;) {
        reading& level = levels[i];
        if (i + 1 < readings.size()) { // the Rauch-Tung-Striebel pass
            const double growth = model.walk * (levels[i + 1].time - level.time);
            level.value +=
                (levels[i + 1].value - level.value) * level.variance / (level.variance + growth);
        }
        const double jitter = (readings[i].value - level.value) * model.jitter /
                              (model.jitter + readings[i].variance);
        course[i] += level.value + jitter;
    }
}

} // namespace gr::langevin
