// SPDX-License-Identifier: GPL-3.0-or-later
#include "noise/noise_estimator.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::langevin {
namespace {

constexpr double first_guess = 3e-3;    // of the signal power
constexpr double wanted_freedom = 1024; // for 3% of standard error
constexpr double outlier_ratio = 20;
constexpr int most_iterations = 12;

noise_evidence vector_evidence(factored_channel& channel, int vector, double freedom)
{
    return { channel.residual(vector) / channel.power_scale(), freedom };
}

double freedom_per_vector(factored_channel& channel)
{
    const int spare = channel.batch().num_antennas() - channel.num_users();
    return std::max(1e-4, spare + double{ channel.unexplained() });
}

void add(noise_evidence& total, const noise_evidence& part)
{
    total.energy += part.energy;
    total.freedom += part.freedom;
}

/// The sum of the parts, without those that a burst of interference has hit.
noise_evidence trimmed_sum(std::vector<noise_evidence> parts)
{
    const auto variance = [](const noise_evidence& part) { return part.energy / part.freedom; };
    parts.erase(std::remove_if(parts.begin(),
                               parts.end(),
                               [&](const auto& part) { return !std::isfinite(variance(part)); }),
                parts.end());
    std::sort(parts.begin(), parts.end(), [&](const auto& a, const auto& b) {
        return variance(a) < variance(b);
    });
    noise_evidence total;
    for (const auto& part : parts)
        if (variance(part) <= outlier_ratio * variance(parts[parts.size() / 2]))
            add(total, part);
    return total;
}

template <typename Measure>
double fixed_point(const Measure& measure)
{
    double noise_var = 0;
    for (int iteration = 0; iteration < most_iterations; ++iteration) {
        const noise_evidence evidence = measure(noise_var);
        const double next = evidence.freedom > 0 ? evidence.energy / evidence.freedom : 0;
        if (std::abs(next - noise_var) <= 0.03 * next || next == 0)
            return next;
        noise_var = next;
    }
    return noise_var;
}

} // namespace

noise_evidence measure_noise(factored_channel& channel, double noise_var)
{
    if (channel.num_vectors() == 0)
        return {};
    channel.set_noise_var(
        noise_var > 0 ? noise_var : first_guess * channel.signal_power() / channel.power_scale());
    const double freedom = freedom_per_vector(channel);
    std::vector<noise_evidence> parts(channel.num_vectors());
    for (int vector = 0; vector < channel.num_vectors(); ++vector)
        parts[vector] = vector_evidence(channel, vector, freedom);
    return trimmed_sum(std::move(parts));
}

double
pooled_noise_var(const frame& input, int num_antennas, int num_users, const noise_survey& survey)
{
    const double per_channel =
        static_cast<double>(input.num_symbols) * std::max(2, num_antennas - num_users);
    const int count = std::min(
        input.num_channels, std::max(5, static_cast<int>(std::ceil(wanted_freedom / per_channel))));
    std::vector<int> sample(count);
    for (int i = 0; i < count; ++i)
        sample[i] = static_cast<int>((2 * std::int64_t{ i } + 1) * input.num_channels /
                                     (2 * std::int64_t{ count }));

    const auto estimate = [&] {
        return fixed_point(
            [&](double noise_var) { return trimmed_sum(survey(sample, noise_var)); });
    };
    const double noise_var = estimate();
    if (noise_var > 0 || count == input.num_channels)
        return noise_var;
    sample.resize(input.num_channels);
    std::iota(sample.begin(), sample.end(), 0);
    return estimate();
}

bool agrees_with_noise(const noise_evidence& own)
{
    // A likelihood-ratio test at about four standard deviations, which forgives the error of the
    // pooled estimate.
    const double ratio = own.energy / own.freedom;
    return std::min(own.freedom, wanted_freedom / 2) * (ratio - 1 - std::log(ratio)) < 8;
}

void adopt_noise_var(factored_channel& channel, double pooled)
{
    channel.set_noise_var(pooled);
    const double freedom = freedom_per_vector(channel);
    noise_evidence own;
    for (int vector = 0; vector < channel.num_vectors(); ++vector)
        add(own, vector_evidence(channel, vector, freedom));

    // Any noise below the least that the channel admits is forgiven.
    const double assumed = channel.noise_var() / channel.power_scale();
    own.energy /= assumed;
    if (agrees_with_noise(own) || (own.energy < own.freedom && assumed > 1.01 * pooled))
        return;
    channel.set_noise_var(
        fixed_point([&](double noise_var) { return measure_noise(channel, noise_var); }));
}

} // namespace gr::langevin
