// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/window_placement.h"

#include <algorithm>
#include <cstdlib>
#include <utility>

namespace gr::langevin {
namespace {

/// A path's delay is rounded, and it may be a ghost. Leakage that shows is certain.
constexpr double path_weight = 0.1;

} // namespace

std::optional<window_range> serving_most(std::vector<int> delays, int reach, int expected)
{
    std::sort(delays.begin(), delays.end());
    std::optional<window_range> best;
    std::pair<std::ptrdiff_t, int> best_merit;
    for (auto earliest = delays.begin(); earliest != delays.end(); ++earliest) {
        const auto end = std::upper_bound(earliest, delays.end(), *earliest + reach + 1);
        const window_range range{ end[-1] - reach - 1, *earliest + 1 };
        const std::pair merit(end - earliest,
                              -std::abs(std::clamp(expected, range.first, range.last) - expected));
        if (!best || merit > best_merit) {
            best = range;
            best_merit = merit;
        }
    }
    return best;
}

window_range least_leaking(window_range range,
                           const std::vector<path>& paths,
                           int reach,
                           const Eigen::ArrayXd& leakage)
{
    double total = 0;
    for (const path& each : paths)
        total += each.power;
    Eigen::ArrayXd costs = leakage;
    for (const path& each : paths) {
        // Nothing can be done for a path that is far from every window.
        if (each.delay < range.first - reach / 2 || each.delay > range.last + reach + reach / 2)
            continue;
        for (int window = range.first; window <= range.last; ++window) {
            // A path may be up to half a sample from where it was found.
            const double outside =
                std::max(std::max(window - each.delay, each.delay - window - reach) + 0.5, 0.0);
            costs(window - range.first) += path_weight * each.power / total * outside;
        }
    }
    Eigen::Index first = 0;
    const double least = costs.minCoeff(&first);
    Eigen::Index last = first;
    while (last + 1 < costs.size() && costs(last + 1) <= least)
        ++last;
    return { range.first + static_cast<int>(first), range.first + static_cast<int>(last) };
}

} // namespace gr::langevin
