// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/grid_judge.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::langevin {
namespace {

constexpr std::size_t most_prefixes = 64;
/// Noise gives the prefixes this much evidence about once in 10^9 starts.
constexpr double clear_prefixes = 20;
/// Clear prefixes leave few starts to try, so the known values may stand out by so much less.
constexpr double prefix_credit = 2.5;

/// Element i is the sum of the first i values.
template <typename Values>
auto running_sums(const Values& values)
{
    Eigen::Array<typename Values::Scalar, Eigen::Dynamic, 1> sums(values.size() + 1);
    sums(0) = 0;
    for (Eigen::Index i = 0; i < values.size(); ++i)
        sums(i + 1) = sums(i) + values(i);
    return sums;
}

/// Whether a coherence of `count` samples has less than half of the usual one, beyond chance.
bool falls_short(sample own, sample usual, int count)
{
    const float level = std::abs(usual);
    const float lack = level - (own * std::conj(usual)).real() / level;
    return 2 * lack > level &&
           2 * static_cast<float>(count) * lack * lack > 16 * (1 - level * level);
}

/// What all users together send in a row, and on how many elements of it data.
std::pair<double, int> load_of(const frame_plan& plan, int row)
{
    double energy = 0;
    int elements = 0;
    for (int tile = 0; tile < plan.tiles(); ++tile) {
        elements += __builtin_popcount(plan.data.row(tile, row)[0]);
        for (int user = 0; user < plan.users; ++user)
            for (int lane = 0; lane < kernels::lane_count; ++lane)
                energy += std::norm(plan.known.row(tile, row)[user].get(lane));
    }
    return { energy + elements * plan.users, elements };
}

} // namespace

grid_judge::grid_judge(const frame_shape& shape, std::int64_t origin)
    : d_shape(shape),
      d_spread(static_cast<int>(std::clamp(shape.plan.reach, 2.0, shape.fft_size / 3.0)) / 2 * 2 +
               1),
      d_margin(symbol_len() / 2),
      d_probes(probes_of(shape)),
      d_block_lags(4 * std::max(symbol_len(), longest_of(d_probes) / 4)),
      d_slider(longest_of(d_probes), d_block_lags, scouts::most_beams)
{
    const double occupancy = static_cast<double>(shape.tones.size()) / shape.fft_size;
    for (const pilot_probe& probe : d_probes) {
        turn& added = d_turns.emplace_back();
        added.where = { shape.time_of(probe.start) - origin, probe.length() };
        double gain = 0;
        for (const auto wave : probe.waves.colwise()) {
            added.patterns.push_back(d_slider.pattern_of(wave));
            gain += variance_gain(wave, d_spread);
        }
        added.variance = gain / std::pow(occupancy * probe.length(), 2);
    }
    std::vector<double> data_loads;
    double most = 0;
    double mean = 0;
    std::vector<stretch> with_data;
    for (const pilot_pattern::symbol& symbol : shape.pattern.symbols()) {
        d_prefixes.push_back(shape.time_of(symbol.where) - origin - shape.layout.cp_len);
        d_span = d_prefixes.back() + symbol_len();
        const auto [load, elements] = load_of(shape.plan, symbol.row);
        most = std::max(most, load);
        mean += load / shape.plan.num_rows();
        if (elements > 0) {
            with_data.push_back({ d_prefixes.back(), symbol_len() });
            data_loads.push_back(load);
        }
    }
    for (std::size_t index = 0; index < d_turns.size(); ++index)
        d_turns[index].level = static_cast<float>(d_probes[index].waves.squaredNorm() /
                                                  d_probes[index].length() / mean);
    d_data_ends = { with_data.front(), with_data.back() };
    d_data_level = static_cast<float>(std::min(data_loads.front(), data_loads.back()) / most);
    if (d_prefixes.size() > most_prefixes)
        d_prefixes.erase(d_prefixes.begin() + most_prefixes / 2,
                         d_prefixes.end() - most_prefixes / 2);
}

Eigen::ArrayXf grid_judge::powers_of(stretch part, Eigen::Index count) const
{
    const Eigen::Index first = d_margin + part.time;
    return ((d_energies.segment(first + part.length, count) - d_energies.segment(first, count)) /
            part.length)
        .cast<float>();
}

float grid_judge::power_of(stretch part, Eigen::Index start) const
{
    return powers_of({ part.time + start, part.length }, 1)(0);
}

Eigen::ArrayXcf grid_judge::prefix_coherence(const Eigen::MatrixXcf& heard) const
{
    const int size = d_shape.fft_size;
    const int prefix = d_shape.layout.cp_len;
    const Eigen::Index length = heard.rows() - size;
    Eigen::ArrayXcf products = Eigen::ArrayXcf::Zero(length);
    for (const auto beam : heard.colwise())
        products += beam.tail(length).array() * beam.head(length).array().conjugate();
    const Eigen::ArrayXcd sums = running_sums(products.cast<std::complex<double>>());
    const Eigen::Index starts = length - prefix;
    const auto energy = [&](int from) {
        return d_energies.segment(from + prefix, starts) - d_energies.segment(from, starts);
    };
    return ((sums.segment(prefix, starts) - sums.head(starts)) /
            (0.5 * static_cast<double>(heard.cols()) * (energy(0) + energy(size)) + 1e-3))
        .cast<sample>();
}

Eigen::ArrayXf grid_judge::match(const Eigen::MatrixXcf& heard,
                                 const turn& wanted,
                                 Eigen::Index count,
                                 double cycles)
{
    const Eigen::Index lags = count + symbol_len();
    Eigen::ArrayXf explained = Eigen::ArrayXf::Zero(lags + d_block_lags);
    for (Eigen::Index lag = 0; lag < lags; lag += d_block_lags) {
        d_slider.load(heard.middleRows(wanted.where.time + lag, d_slider.span()), cycles);
        for (const std::vector<sample>& pattern : wanted.patterns) {
            d_slider.match(pattern, d_powers);
            for (const auto beam : d_powers.colwise())
                explained.segment(lag, d_block_lags) += beam;
        }
    }
    const auto [time, length] = wanted.where;
    // The margin exceeds what the FFT can lose to rounding, and spares silence a division by 0.
    const Eigen::ArrayXd energies = d_energies.segment(time + length, lags) -
                                    d_energies.segment(time, lags) +
                                    (1e-9 * d_energies(heard.rows()) + 1e-6);
    return explained.head(lags) / (static_cast<double>(heard.cols()) * energies).cast<float>();
}

frame_judge::verdict grid_judge::judge(scouts& beams,
                                       const sample_window& window,
                                       std::int64_t first,
                                       std::int64_t count,
                                       const std::vector<int>& turns)
{
    const std::int64_t length = count + symbol_len() + d_span + d_slider.span();
    const Eigen::MatrixXcf& heard = beams.read(window, first - d_margin, static_cast<int>(length));
    Eigen::ArrayXf powers = Eigen::ArrayXf::Zero(length);
    for (const auto beam : heard.colwise())
        powers += beam.array().abs2() / static_cast<float>(heard.cols());
    d_energies = running_sums(powers.cast<double>());

    const Eigen::ArrayXcf by_symbol = prefix_coherence(heard);
    Eigen::ArrayXcf turning = Eigen::ArrayXcf::Zero(count);
    for (const std::int64_t time : d_prefixes)
        turning += by_symbol.segment(d_margin + time, count);
    turning /= static_cast<float>(d_prefixes.size());
    const Eigen::ArrayXf coherence = turning.abs2().sqrt();
    const double looks = static_cast<double>(d_prefixes.size()) * d_shape.layout.cp_len *
                         (beams.independent() ? beams.beams() : 1);
    const Eigen::ArrayXf evidence = static_cast<float>(looks) * coherence.square();
    const auto is_clear = [&](Eigen::Index start) { return evidence(start) > clear_prefixes; };
    Eigen::Index best = 0;
    coherence.maxCoeff(&best);
    const double cycles =
        is_clear(best) ? std::arg(turning(best)) / (two_pi * d_shape.fft_size) : 0;

    Eigen::ArrayXf matches = Eigen::ArrayXf::Zero(count + symbol_len());
    Eigen::ArrayXf contrast = Eigen::ArrayXf::Zero(count);
    const Eigen::ArrayXf frame_powers =
        powers_of({ d_prefixes.front(), d_span - d_prefixes.front() }, count);
    double least_variance = 0;
    for (const int index : turns) {
        turn& each = d_turns[index];
        const Eigen::ArrayXf own = match(heard, each, count, cycles);
        const Eigen::ArrayXd sums = running_sums(own.cast<double>());
        const auto around = [&](int width) {
            const int from = d_margin - width / 2;
            return (sums.segment(from + width, count) - sums.segment(from, count)) / width;
        };
        each.contrast = (d_spread * (around(d_spread) - around(symbol_len()))).cast<float>();
        // A part of a turn, and silence, can be explained as fully as the whole.
        contrast += each.contrast.max(0) *
                    (powers_of(each.where, count) / (each.level * frame_powers + 1e-9F)).min(1);
        least_variance += each.variance;
        matches += own;
    }
    verdict found;
    found.score =
        (contrast.square() / static_cast<float>(2 * least_variance) + evidence).maxCoeff(&best);
    double variance = 0;
    float loudest = 0;
    for (const int index : turns) {
        const turn& each = d_turns[index];
        const float power = power_of(each.where, best);
        variance += variance_on(beams, power, each.variance);
        loudest = std::max(loudest, power);
        found.contrasts.push_back(each.contrast(best));
    }
    // Prefixes that stand out from those of other starts are no tone.
    const auto nearby =
        coherence.segment(std::clamp<Eigen::Index>(
                              best - d_margin, 0, std::max<Eigen::Index>(count - symbol_len(), 0)),
                          std::min<Eigen::Index>(count, symbol_len()));
    const bool has_prefixes = is_clear(best) && coherence(best) > 2 * nearby.mean();
    found.significance =
        std::accumulate(found.contrasts.begin(), found.contrasts.end(), 0.0) / std::sqrt(variance) +
        (has_prefixes ? prefix_credit : 0);
    // The remains of a frame fit a start some symbols later, but for the last symbol's prefix.
    const bool ends_early =
        has_prefixes && falls_short(by_symbol(d_margin + d_data_ends.back().time + best),
                                    turning(best),
                                    d_shape.layout.cp_len * std::min(beams.beams(), 2));
    found.has_data =
        !ends_early && std::all_of(d_data_ends.begin(), d_data_ends.end(), [&](stretch end) {
            return power_of(end, best) > min_data_power * d_data_level * loudest;
        });
    found.start = first + best - d_spread / 2 +
                  first_path_in(matches.segment(d_margin + best - d_spread / 2, d_spread));
    return found;
}

} // namespace gr::langevin
