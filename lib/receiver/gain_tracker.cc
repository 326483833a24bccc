// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/gain_tracker.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {

namespace {

/// Radians by which phase noise may turn a pilot, and so mislead about the carrier offset.
constexpr double pilot_phase_noise = 0.03;
constexpr double min_gain = 0.02;
constexpr double min_variance = 1e-10;

} // namespace

gain_tracker::gain_tracker(const frame_shape& shape, int user, const constellation& points)
    : d_shape(shape),
      d_pilot_time(static_cast<double>(shape.time_of(shape.layout.pilots[user])) +
                   0.5 * (shape.pilot_len() - shape.fft_size))
{
    for (const std::complex<double> point : points.points())
        d_fourth_moment += point * point * point * point;
    d_has_tracking_tones = std::any_of(shape.tones.begin(),
                                       shape.tones.end(),
                                       [](const tone& used) { return std::norm(used.known) > 0; });
}

std::vector<gain_tracker::measurement>
gain_tracker::measure_tracking_tones(const user_symbols& symbols) const
{
    std::vector<measurement> measurements;
    double scatter = 0;
    double freedom = 0;
    for (int s = 0; s < d_gains.size(); ++s) {
        std::complex<double> match;
        double information = 0;
        double energy = 0;
        for (Eigen::Index k = 0; k < symbols.seen.rows(); ++k) {
            const auto known = d_shape.tones[k].known;
            if (std::norm(known) > 0) {
                match += symbols.seen(k, s) * std::conj(known) / symbols.seen_var(k, s);
                information += std::norm(known) / symbols.seen_var(k, s);
                energy += std::norm(symbols.seen(k, s)) / symbols.seen_var(k, s);
                ++freedom;
            }
        }
        measurements.push_back({ match / information, 1 / information });
        scatter += energy - std::norm(match) / information;
        --freedom;
    }
    // Distortion is not known yet, but it shows in how the tones disagree.
    for (measurement& measured : measurements)
        measured.variance *= std::max(1.0, scatter / std::max(freedom, 1.0));
    return measurements;
}

/// The gain to the fourth power, and the variance of the gain.
std::vector<gain_tracker::measurement>
gain_tracker::measure_blindly(const user_symbols& symbols) const
{
    std::vector<measurement> measurements;
    for (int s = 0; s < d_gains.size(); ++s) {
        const Eigen::ArrayXd weights = (1 + 20 * symbols.seen_var.col(s)).inverse();
        const auto moment = (weights * symbols.seen.col(s).square().square()).sum();
        const double power =
            (weights * (symbols.seen.col(s).abs2() - symbols.seen_var.col(s))).sum() /
            weights.sum();
        measurements.push_back(
            { std::polar(power * power, std::arg(moment * std::conj(d_fourth_moment))),
              0.4 / weights.sum() });
    }
    return measurements;
}

void gain_tracker::acquire(const user_symbols& symbols,
                           const std::vector<int>& numbers,
                           double carrier_offset,
                           double carrier_offset_var)
{
    d_times.clear();
    for (const int number : numbers) {
        const auto time = d_shape.time_of(d_shape.layout.symbols[number]);
        d_times.push_back(static_cast<double>(time) - d_pilot_time);
    }
    d_gains.resize(symbols.seen.cols());

    const double offset_power = carrier_offset * carrier_offset;
    d_drift = offset_power > 4 * carrier_offset_var ? two_pi * carrier_offset : 0;
    d_drift_var =
        two_pi * two_pi * carrier_offset_var + std::pow(pilot_phase_noise / d_shape.pilot_len(), 2);

    const double order = d_has_tracking_tones ? 1 : 4;
    const auto measurements =
        d_has_tracking_tones ? measure_tracking_tones(symbols) : measure_blindly(symbols);
    std::vector<reading> phases;
    std::vector<reading> levels;
    double reference = 0;
    for (int s = 0; s < d_gains.size(); ++s) {
        const auto [value, variance] = measurements[s];
        const double gain = std::max(std::pow(std::abs(value), 1 / order), min_gain);
        const double log_variance = std::max(variance / (2 * gain * gain), min_variance);
        // Unwrapping against a running mean keeps one bad symbol from slipping the rest.
        const double step = std::remainder(
            std::arg(value) / order - d_drift * d_times[s] - reference, two_pi / order);
        phases.push_back({ d_times[s], reference + step, log_variance });
        levels.push_back({ d_times[s], std::log(gain), log_variance });
        reference += s == 0 ? step : step / (1 + 30 * log_variance);
    }
    smooth(phases, levels);
}

void gain_tracker::follow(user_symbols& symbols)
{
    const Eigen::ArrayXXd weights = symbols.weights();
    std::vector<reading> phases;
    std::vector<reading> levels;
    for (int s = 0; s < d_gains.size(); ++s) {
        const auto weight = weights.col(s);
        const auto mean = symbols.mean.col(s);
        const auto variance = symbols.variance.col(s);
        const Eigen::ArrayXd energy = weight * (mean.abs2() + variance);
        // A Newton step: doubtful symbols say less about the gain than known ones would.
        const double information =
            std::max((energy * (1 - weight * variance)).sum(), 0.25 * energy.sum());
        const auto score = (weight * symbols.seen.col(s) * mean.conjugate()).sum() - energy.sum();
        const auto ratio = 1.0 + score / information;
        const double log_variance = std::max(0.5 / information, min_variance);
        phases.push_back({ d_times[s], d_phases[s] + std::arg(ratio), log_variance });
        levels.push_back(
            { d_times[s], d_levels[s] + std::log(std::max(std::abs(ratio), 0.5)), log_variance });
    }
    const Eigen::RowVectorXcd before = d_gains;
    smooth(phases, levels);
    for (int s = 0; s < d_gains.size(); ++s) {
        const auto change = before(s) / d_gains(s);
        symbols.seen.col(s) = (symbols.seen.col(s) + symbols.compression.col(s)) * change -
                              symbols.compression.col(s);
        symbols.seen_var.col(s) *= std::norm(change);
    }
}

void gain_tracker::smooth(const std::vector<reading>& phases, const std::vector<reading>& levels)
{
    d_phases = smooth_series(phases, d_drift_var);
    d_levels = smooth_series(levels, 0);
    for (int s = 0; s < d_gains.size(); ++s) {
        d_levels[s] = std::max(d_levels[s], std::log(min_gain));
        d_gains(s) =
            std::exp(std::complex<double>(d_levels[s], d_phases[s] + d_drift * d_times[s]));
    }
}

double gain_tracker::carrier_offset() const
{
    // The phase is zero at the pilot, which anchors the line.
    double rise = 0;
    double run = 0;
    for (int s = 0; s < d_gains.size(); ++s) {
        rise += d_times[s] * d_phases[s];
        run += d_times[s] * d_times[s];
    }
    return (d_drift + rise / std::max(run, 1.0)) / two_pi;
}

} // namespace gr::langevin
