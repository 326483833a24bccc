// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/prefix_meter.h"

#include "receiver/sync/antenna_alignment.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::langevin {
namespace {

constexpr int usual_windows = 256;
constexpr int fewest_symbols = 16;
/// The prefixes must also tell which of a grid's symbols is the first.
constexpr int fewest_grid_symbols = 64;
/// With this much, the offset is known to 0.5% of a subcarrier.
constexpr double ample_evidence = 500;
/// Standard deviations between the least of some noisy values and a larger one that is no noise.
constexpr double significant_rise = 5.5;

} // namespace

prefix_meter::prefix_meter(const frame_shape& shape)
    : d_shape(shape), d_period(shape.fft_size + shape.layout.cp_len)
{
    const auto& all = shape.is_grid() ? shape.layout.known_symbols : shape.layout.symbols;
    const int fewest = shape.is_grid() ? fewest_grid_symbols : fewest_symbols;
    const std::size_t count =
        std::min<std::size_t>(all.size(), std::max(fewest, usual_windows / shape.antennas));
    // With both ends, a frame that is a whole symbol off fits less well.
    for (std::size_t index = 0; index < count; ++index)
        d_symbols.push_back(all[index < count / 2 ? index : index + all.size() - count]);
}

void prefix_meter::add_windows(const frame_samples& samples)
{
    const auto length = static_cast<int>(d_early.size());
    samples.gather(d_sources, length, d_factors.data(), d_early.data(), d_work);
    for (frame_samples::source& each : d_sources)
        each.from.sample += d_shape.fft_size;
    samples.gather(d_sources, length, d_factors.data(), d_late.data(), d_work);
    // Scaled a symbol at a time, a stretch weighs the same whichever symbol it is taken for.
    int counted = 0;
    for (int first = 0; first < length; first += d_period)
        counted = std::max(counted,
                           kernels::add_coherence({ &d_early[first],
                                                    &d_late[first],
                                                    std::min(d_period, length - first),
                                                    static_cast<int>(d_sources.size()) },
                                                  &d_lane_products[first],
                                                  &d_lane_powers[first]));
    d_windows += counted;
    d_sources.clear();
}

void prefix_meter::weigh()
{
    for (Eigen::Index time = 0; time < d_products.size(); ++time) {
        const auto total = [](const auto& lanes) {
            return Eigen::Map<const Eigen::Array<float, kernels::lane_count, 1>>(lanes).sum();
        };
        d_products(time) = { total(d_lane_products[time].re), total(d_lane_products[time].im) };
        d_powers(time) = total(d_lane_powers[time].at);
    }
    const int prefix = d_shape.layout.cp_len;
    std::complex<double> sum = d_products.head(prefix).sum();
    for (Eigen::Index window = 0; window < d_evidence.size(); ++window) {
        d_evidence(window) = std::norm(sum) / std::max(prefix * d_windows, 1.0);
        sum += d_products(window + prefix) - d_products(window);
    }
}

void prefix_meter::measure(const frame_samples& samples,
                           const std::vector<int>& antennas,
                           const std::vector<int>& delays,
                           int first,
                           int last)
{
    const int prefix = d_shape.layout.cp_len;
    const int needed = prefix + last - first + 1;
    const int length = needed < d_period ? needed : (needed + d_period - 1) / d_period * d_period;
    d_early.resize(length);
    d_late.resize(length);
    d_factors.assign(length, samples.unit());
    d_lane_products.assign(length, {});
    d_lane_powers.assign(length, {});
    d_products.resize(length);
    d_powers.resize(length);
    d_evidence.resize(last - first + 1);
    d_windows = 0;
    double next_look = usual_windows;
    for (const int antenna : antennas) {
        for (const auto [slot, start] : d_symbols) {
            d_sources.push_back({ antenna, { slot, start + delays[antenna] + first - prefix } });
            if (d_sources.size() == kernels::lane_count)
                add_windows(samples);
        }
        if (d_windows >= next_look) {
            weigh();
            if (d_evidence.maxCoeff() > ample_evidence)
                break;
            next_look *= 2;
        }
    }
    if (!d_sources.empty())
        add_windows(samples);
    weigh();
}

Eigen::ArrayXd prefix_meter::leakage() const
{
    const Eigen::Index windows = d_evidence.size();
    Eigen::ArrayXd leaks = Eigen::ArrayXd::Zero(windows);
    Eigen::Index best = 0;
    if (d_evidence.maxCoeff(&best) < surprise)
        return leaks;
    // The power of the paths for which a sample lies outside the prefix, and of the noise.
    const Eigen::ArrayXd unlike = (d_powers - d_products.abs2().sqrt()).max(0) / d_windows + 1e-6;
    const int prefix = d_shape.layout.cp_len;
    Eigen::Index cleanest = 0;
    const double floor = unlike.segment(best, prefix).minCoeff(&cleanest);
    cleanest += best;
    // Most of the noise is that of the few faded antennas, and what the users' own faults leave is
    // much the same on all.
    const auto symbols = static_cast<double>(d_symbols.size());
    const double count = std::clamp(d_windows / 4, symbols, 2 * symbols * d_shape.users);
    const Eigen::ArrayXd excess =
        (unlike - floor * std::exp(significant_rise / std::sqrt(count))).max(0);
    Eigen::ArrayXd before(excess.size() + 1);
    before(0) = 0;
    std::partial_sum(excess.begin(), excess.end(), before.begin() + 1);
    // A path that is just inside may be a fraction of a sample outside, so neighbours count too.
    const Eigen::ArrayXd own = (before.segment(prefix - 1, windows + 2) - before(cleanest)).abs();
    return 0.8 * own.segment(1, windows) + 0.1 * (own.head(windows) + own.tail(windows));
}

carrier prefix_meter::offset() const
{
    Eigen::Index best = 0;
    if (d_evidence.maxCoeff(&best) < surprise)
        return {};
    const auto products = d_products.segment(best, d_shape.layout.cp_len);
    const auto powers = d_powers.segment(best, d_shape.layout.cp_len);
    const Eigen::ArrayXd coherence = (products.abs2() / (powers.square() + 1e-30)).min(0.9999);
    const Eigen::ArrayXd weights = 1 / (1 - coherence);
    const std::complex<double> turn = (products * weights).sum();
    const double chance = (weights * powers.square()).sum() / d_windows;
    return carrier_from(turn, chance, d_shape.fft_size);
}

} // namespace gr::langevin
