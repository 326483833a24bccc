// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/tracking/noise_tracker.h"

#include "kernels/sample_rows.h"
#include "noise/shrinkage.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

/// Enough to know a variance within a few per cent, and a covariance well enough to null with.
constexpr int vectors_for_variances = 256;
constexpr int vectors_for_sources = 2048;
constexpr int most_vectors_per_block = 20;
/// The present estimate counts for this many samples, which matters when R <= U.
constexpr double prior_samples = 4;
constexpr double large_change = 0.2;
/// A tone is at least this much stronger on its subcarrier than on average.
constexpr double tone_ratio = 16;

/// A channel that was fitted to the data leaves less of it over than the true one would, although
/// its errors add to the noise.
double inflation(const link_model& link) { return (1 + link.leverage) / (1 - link.leverage); }

} // namespace

noise_tracker::noise_tracker(const frame_systems& systems,
                             const frame_beliefs& beliefs,
                             const equalizer& estimates,
                             thread_pool& pool)
    : d_systems(systems),
      d_beliefs(beliefs),
      d_estimates(estimates),
      d_pool(pool),
      d_work(pool.size())
{
}

void noise_tracker::choose(int vectors, bool every_tone)
{
    const int tones = d_beliefs.tones;
    const int runs = d_systems.num_runs();
    const int per_block = std::min(most_vectors_per_block, std::max(1, d_beliefs.symbols / runs));
    const std::int64_t blocks = std::min<std::int64_t>(
        d_systems.values.num_blocks(),
        std::max((vectors + per_block - 1) / per_block, every_tone ? tones : 16));
    const int longest = std::max<int>(2, static_cast<int>(2 * vectors / blocks));
    d_observed.clear();
    int columns = 0;
    for (std::int64_t i = 0; i < blocks; ++i) {
        const std::int64_t block = (2 * i + 1) * tones / (2 * blocks) * runs + i % runs;
        const frame_systems::run& part = d_systems.run_of(block);
        if (part.whitening.dimensions() == 0 || (every_tone && !part.is_whole))
            continue;
        d_observed.push_back({ block, columns, std::min(part.count, longest) });
        columns += d_observed.back().count;
    }
    d_residuals.shape(d_residuals.rows, columns);
}

void noise_tracker::observe(resource_grid& grid, const link_model& link, bool keep_spreads)
{
    const int antennas = link.antennas;
    const int users = link.users;
    d_absorbed.resize(d_observed.size() * antennas);
    const auto observe_one = [&](std::int64_t index, int worker) {
        workspace& work = d_work[worker];
        const auto [block, first_column, count] = d_observed[index];
        const frame_systems::run& part = d_systems.run_of(block);
        const views::const_view channel = d_systems.channel(link, block, work.channel);
        const views::view residual = d_residuals.some_columns(first_column, count);
        const views::const_view posterior = d_estimates.posterior_mean(block);
        const views::const_view received = grid.tone(d_systems.tone_of(block));
        work.sent.shape(users, count);
        for (int column = 0; column < count; ++column) {
            // Spread over the run, and differently from tone to tone.
            const int s = static_cast<int>((std::int64_t{ column } * part.count / count + index) %
                                           part.count);
            views::copy(received.some_columns(part.first + s, 1), residual.some_columns(column, 1));
            views::copy(posterior.some_columns(s, 1), work.sent.some_columns(column, 1));
            if (!d_beliefs.removed.empty())
                views::add_scaled(
                    { &d_beliefs.removed[d_systems.offset(block) + std::size_t{ 1 } * s * users],
                      users,
                      1,
                      0 },
                    1,
                    work.sent.some_columns(column, 1));
        }
        views::subtract_product(channel, work.sent, residual);
        views::multiply(channel,
                        d_systems.square(d_estimates.posterior_covariance(block), work.square),
                        work.spread.shape(antennas, users));
        float* const absorbed = &d_absorbed[index * antennas];
        std::fill_n(absorbed, antennas, 0.0F);
        for (int user = 0; user < users; ++user)
            for (int antenna = 0; antenna < antennas; ++antenna)
                absorbed[antenna] +=
                    work.spread(antenna, user).real() * channel(antenna, user).real() +
                    work.spread(antenna, user).imag() * channel(antenna, user).imag();
        for (int antenna = 0; antenna < antennas; ++antenna)
            if (grid.heard_in(part.first)[antenna] == 0)
                views::zero_row(residual, antenna);
        if (keep_spreads) {
            views::set_zero(work.sent.shape(antennas, users));
            views::add_scaled(work.spread, -static_cast<float>(count), work.sent);
            views::subtract_product_adjoint(work.sent, channel, d_scatter);
        }
    };
    const auto count = static_cast<std::int64_t>(d_observed.size());
    if (!keep_spreads)
        return d_pool.for_each(count, observe_one);
    for (std::int64_t index = 0; index < count; ++index)
        observe_one(index, 0);
}

/// One step towards the noise under which the residuals are as large as expected.
double noise_tracker::fit_variances(const resource_grid& grid, const link_model& link)
{
    const int antennas = link.antennas;
    d_left_over.resize(antennas);
    d_ratios.assign(antennas, 0);
    views::row_energies(d_residuals, d_left_over.data());
    double all_samples = 0;
    int live = 0;
    for (int antenna = 0; antenna < antennas; ++antenna) {
        const double variance = link.noise.variances[antenna];
        if (variance == 0)
            continue;
        double samples = 0;
        for (std::size_t index = 0; index < d_observed.size(); ++index)
            if (grid.heard_in(d_systems.run_of(d_observed[index].block).first)[antenna] != 0)
                samples += d_observed[index].count *
                           (1 - d_absorbed[index * antennas + antenna] / variance);
        samples = std::max(samples, 0.0) + prior_samples;
        const double ratio =
            (inflation(link) * d_left_over[antenna] / variance + prior_samples) / samples;
        d_ratios[antenna] = std::isfinite(ratio) ? ratio : 1;
        all_samples += samples;
        ++live;
    }
    shrink_variances(d_ratios, all_samples / std::max(live, 1));

    d_fitted.clear_sources();
    d_fitted.variances.assign(antennas, 0);
    double change = 0;
    for (int antenna = 0; antenna < antennas; ++antenna)
        if (const double before = link.noise.variances[antenna]; before > 0) {
            const double after = std::clamp<double>(
                before * d_ratios[antenna], std::max(d_least[antenna], 1e-37F), 1e37);
            d_fitted.variances[antenna] = static_cast<float>(after);
            change += std::pow(std::log(after / before), 2) / live;
        }
    return std::sqrt(change);
}

/// A source that is far stronger on some tone than on average is suppressed as it is there.
void noise_tracker::emphasise_tones(const link_model& link)
{
    const int antennas = link.antennas;
    if (d_fitted.live_antennas() - d_fitted.rank() < link.present_users())
        return;
    d_white.shape(antennas, 1);
    for (int source = 0; source < d_fitted.rank(); ++source) {
        for (int antenna = 0; antenna < antennas; ++antenna)
            d_white(antenna, 0) =
                d_fitted.variances[antenna] > 0
                    ? d_fitted.sources(antenna, source) / d_fitted.variances[antenna]
                    : 0;
        double total = 0;
        double peak = 0;
        int at_peak = 1;
        for (const observation& each : d_observed) {
            double sum = 0;
            for (int column = 0; column < each.count; ++column)
                sum += std::norm(kernels::dot(
                    d_residuals.column(each.first_column + column), d_white.data(), antennas));
            total += sum;
            if (sum / each.count > peak) {
                peak = sum / each.count;
                at_peak = each.count;
            }
        }
        const double ratio = peak * d_residuals.columns / total;
        const double chance =
            std::pow(1 + std::sqrt((std::log(d_observed.size()) + 4) / at_peak), 2);
        if (ratio > std::max(chance, std::min(tone_ratio, d_beliefs.tones / 4.0)) &&
            std::isfinite(ratio))
            d_fitted.emphasis[source] = static_cast<float>(2 * ratio);
    }
}

/// One step of expectation-maximisation for the whole covariance.
double noise_tracker::fit_sources(resource_grid& grid, const link_model& link)
{
    const int antennas = link.antennas;
    views::set_zero(d_scatter.shape(antennas, antennas));
    observe(grid, link, true);
    views::multiply_adjoint(d_residuals, d_residuals, d_white.shape(antennas, antennas));
    views::add_scaled(d_white, static_cast<float>(inflation(link)), d_scatter);
    const auto count = static_cast<float>(d_residuals.columns);
    d_left_over.assign(antennas, 1 / count);
    views::scale_rows(d_scatter, d_left_over.data(), d_scatter);
    for (int antenna = 0; antenna < antennas; ++antenna)
        if (link.noise.variances[antenna] == 0)
            d_scatter(antenna, antenna) = 0;
    source_finder::fit(d_scatter, count, d_fitted);

    double change = d_fitted.rank() == link.noise.rank() ? 0 : 1;
    for (int antenna = 0; antenna < antennas; ++antenna) {
        const float before = link.noise.variances[antenna];
        float& after = d_fitted.variances[antenna];
        if (before == 0)
            continue;
        after = std::isnormal(after) ? std::max(after, d_least[antenna]) : before;
        change += std::pow(std::log(after / before), 2) / antennas;
    }
    emphasise_tones(link);
    return std::sqrt(change);
}

double
noise_tracker::update(resource_grid& grid, link_model& link, double tolerance, bool trust_pilots)
{
    d_residuals.shape(link.antennas, 0);
    d_least = trust_pilots ? link.thermal_noise : link.least_noise;
    double change = 0;
    bool has_sources = link.noise.rank() > 0;
    if (!has_sources) {
        choose(std::max(vectors_for_variances, 3 * link.antennas), false);
        observe(grid, link, false);
        change = fit_variances(grid, link);
        // The variances settle in a step or two, where the whole covariance would creep.
        has_sources = change < large_change && d_finder.has_sources(d_residuals);
    }
    if (has_sources) {
        choose(std::max(vectors_for_sources, 4 * link.antennas), true);
        if (d_residuals.columns >= 3 * link.antennas)
            change = fit_sources(grid, link);
    }
    if (change > tolerance)
        link.noise = d_fitted;
    return change;
}

} // namespace gr::langevin
