// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/model/noise_step.h"

#include "kernels/tone_products.h"
#include "receiver/model/residual.h"
#include "receiver/model/tuning.h"

#include <cmath>
#include <numeric>

namespace gr::langevin {
namespace {

using kernels::lane_count;
using kernels::real_lanes;

/// However much has been fitted, so much of the noise is taken to be left.
constexpr float least_left = 0.02F;
constexpr float quietest_row = 0.1F;
/// A first look for sources takes so many samples for each antenna.
constexpr int glance_per_antenna = 8;

struct tally {
    double energy = 0;
    double expected = 0;

    double ratio() const { return expected > 0 ? energy / expected : 1; }
};

float sum_of(const real_lanes& values) { return std::reduce(values.at, values.at + lane_count); }

/// The factor by which a row or tone differs from the typical one, or 1 if it may be chance. It
/// comes in half octaves, so that rows can still share their factorisations.
float scale_of(const tally& own, double typical)
{
    const double ratio = std::max<double>(own.ratio() / typical, quietest_row);
    const double least = 1.5 * tuning::decisive;
    if (!(own.expected * (ratio - 1) * (ratio - 1) > least * std::min(1.0, ratio)) ||
        !(2 * own.expected * (ratio - 1 - std::log(ratio)) > least))
        return 1;
    return static_cast<float>(std::exp2(std::round(2 * std::log2(ratio)) / 2));
}

template <typename Counts>
double median_ratio(const std::vector<tally>& tallies, const Counts& counts)
{
    std::vector<double> ratios;
    for (std::size_t at = 0; at < tallies.size(); ++at)
        if (tallies[at].energy > 0 && counts(at))
            ratios.push_back(tallies[at].ratio());
    const auto middle = ratios.begin() + static_cast<std::ptrdiff_t>(ratios.size() / 2);
    std::nth_element(ratios.begin(), middle, ratios.end());
    return ratios.empty() ? 1 : *middle;
}

/// A weak source costs little, and is likelier to be an error of the channel's than to stay.
void keep_strong_sources(array_noise& noise)
{
    int weak = 0;
    for (; weak < noise.rank(); ++weak) {
        float power = 0;
        for (int antenna = 0; antenna < noise.sources.rows; ++antenna)
            if (noise.variances[antenna] > 0)
                power += std::norm(noise.sources(antenna, weak)) / noise.variances[antenna];
        if (power > tuning::least_source)
            break;
        for (int antenna = 0; antenna < noise.sources.rows; ++antenna)
            noise.variances[antenna] += std::norm(noise.sources(antenna, weak));
    }
    std::copy(noise.sources.column(weak), noise.sources.column(noise.rank()), noise.sources.data());
    noise.emphasis.resize(noise.rank() - weak);
    noise.sources.columns = noise.rank();
}

/// Unsure beliefs about crowded users take in nearly all of the noise, and what they leave says too
/// little. Only the transmitters' own errors can show the anchors' noise to have been too high.
bool cannot_fall(const link_state& state)
{
    const auto errs = [](const transmitter_part& each) {
        return each.distortion + each.compression > 0;
    };
    return state.residual.part == kernels::sent_part::joint &&
           std::none_of(state.transmitters.begin(), state.transmitters.end(), errs);
}

bool is_used(const link_frame& frame, const link_state& state, int row)
{
    return state.residual.covers(frame.outline.rows[row]);
}

} // namespace

void noise_step::measure_elements(const link_frame& frame,
                                  int band,
                                  const link_state& state,
                                  space& work)
{
    const frame_plan& plan = frame.plan;
    const residual_part& residual = state.residual;
    work.whitening.prepare(state.noise, band, state.noise.bands[band].rank() > 0);
    const bool is_plain = state.noise.bands[band].rank() == 0;
    const std::vector<float> factors =
        is_plain ? work.whitening.diagonal() : std::vector<float>(plan.antennas, 1);
    work.white.resize(plan.antennas);
    // Rounding is not noise that rows or tones could differ in.
    float floor = 0;
    for (const float variance : state.noise.variances)
        floor += variance > 0 ? least_noise / variance / static_cast<float>(plan.antennas) : 0;
    for (int tile = frame.outline.bands[band].first; tile < frame.outline.bands[band].last;
         ++tile) {
        const float* const errors =
            &state.channel.errors[std::size_t{ 1 } * frame.outline.piece_of[tile] * plan.users];
        for (int row = 0; row < plan.num_rows(); ++row) {
            real_lanes& energies = *d_energies.row(tile, row);
            real_lanes& expected = *d_expected.row(tile, row);
            energies = {};
            expected = {};
            if (!is_used(frame, state, row))
                continue;
            if (!is_plain)
                work.whitening.apply(
                    residual.values.row(tile, row), 1, plan.width(tile), work.white.data());
            kernels::weigh_rows(is_plain ? residual.values.row(tile, row) : work.white.data(),
                                factors.data(),
                                1,
                                plan.antennas,
                                plan.width(tile),
                                &energies);

            // The channel's error adds to the residual where the channel was not fitted. Where it
            // was, as much noise is missing.
            real_lanes error = *residual.error.row(tile, row);
            if (residual.part == kernels::sent_part::known) {
                error = {};
                for (int user = frame.outline.rows[row].senders.first;
                     user < frame.outline.rows[row].senders.last;
                     ++user)
                    for (int lane = 0; lane < lane_count; ++lane)
                        error.at[lane] +=
                            errors[user] * residual.energy.row(tile, row)[user].at[lane];
            }
            const bool is_fitted = state.channel.has_data ||
                                   residual.part == kernels::sent_part::known ||
                                   !frame.outline.rows[row].is_mixed;
            const auto heard = static_cast<float>(d_heard[row]);
            const float repeats = static_cast<float>(plan.rows[row].repeats);
            const float restored =
                frame.outline.rows[row].has_data ? state.antennas.restored_share * heard : 0;
            const float sign = is_fitted ? -1 : 1;
            const float* const weights = residual.weights.row(tile, row)->at;
            const float* const hidden = residual.hidden.row(tile, row)->at;
            for (int lane = 0; lane < lane_count; ++lane) {
                const float counts = weights[lane] * energies.at[lane] > 0 ? 1 : 0;
                const float left =
                    (heard - restored - hidden[lane]) * (1 + sign * error.at[lane] * weights[lane]);
                expected.at[lane] =
                    counts * (left > least_left * heard ? left : least_left * heard);
                energies.at[lane] =
                    counts * repeats * energies.at[lane] + floor * expected.at[lane];
            }
        }
    }
}

noise_step::outcome noise_step::fit_scales(const link_frame& frame, link_state& state)
{
    const frame_plan& plan = frame.plan;
    noise_part& noise = state.noise;
    std::vector<tally> rows(plan.rows.size());
    tally all;
    tally mixed;
    const bool is_held = cannot_fall(state);
    for (int row = 0; row < plan.num_rows(); ++row) {
        real_lanes energies{};
        real_lanes expected{};
        for (int tile = 0; tile < plan.tiles(); ++tile)
            for (int lane = 0; lane < lane_count; ++lane) {
                energies.at[lane] +=
                    d_energies.row(tile, row)->at[lane] / noise.tones[tile].at[lane];
                expected.at[lane] += d_expected.row(tile, row)->at[lane];
            }
        rows[row] = { sum_of(energies), sum_of(expected) };
        if (is_held && frame.outline.rows[row].is_mixed)
            rows[row].energy = std::max(rows[row].energy, rows[row].expected);
        for (tally* sum : { &all, &mixed })
            if (sum == &all || frame.outline.rows[row].is_mixed)
                *sum = { sum->energy + rows[row].energy / noise.rows[row],
                         sum->expected + rows[row].expected };
    }
    const double typical_row = median_ratio(rows, [&](std::size_t row) {
        return mixed.energy == 0 || frame.outline.rows[row].is_mixed;
    });
    for (int row = 0; row < plan.num_rows(); ++row)
        noise.rows[row] = scale_of(rows[row], typical_row);

    std::vector<tally> tones(plan.tones());
    for (int tile = 0; tile < plan.tiles(); ++tile) {
        real_lanes energies{};
        real_lanes expected{};
        for (int row = 0; row < plan.num_rows(); ++row) {
            const float weight = 1 / noise.rows[row];
            for (int lane = 0; lane < lane_count; ++lane) {
                energies.at[lane] += d_energies.row(tile, row)->at[lane] * weight;
                expected.at[lane] += d_expected.row(tile, row)->at[lane];
            }
        }
        for (int lane = 0; lane < plan.width(tile); ++lane)
            tones[tile * lane_count + lane] = { energies.at[lane], expected.at[lane] };
    }
    // Only a louder tone is believed: a quieter one has had its noise fitted.
    const double typical_tone = median_ratio(tones, [](std::size_t) { return true; });
    for (int tone = 0; tone < plan.tones(); ++tone)
        noise.tones[tone / lane_count].at[tone % lane_count] =
            std::max(1.0F, scale_of(tones[tone], typical_tone));
    write_weights(frame, state);
    return { all.ratio(), mixed.ratio(), 1 };
}

void noise_step::fit_band(const link_frame& frame, int band, link_state& state, space& work)
{
    const frame_plan& plan = frame.plan;
    const residual_part& residual = state.residual;
    const frame_plan::stretch tiles = frame.outline.bands[band];
    double* const own = &d_own[std::size_t{ 1 } * band * plan.antennas];
    double* const counts = &d_counts[std::size_t{ 1 } * band * plan.antennas];
    work.sums.assign(plan.antennas, {});
    std::vector<int> rows;
    for (int row = 0; row < plan.num_rows(); ++row) {
        if (!is_used(frame, state, row) || d_heard[row] == 0)
            continue;
        rows.push_back(row);
        double expected = 0;
        for (int tile = tiles.first; tile < tiles.last; ++tile) {
            kernels::weigh_columns(residual.values.row(tile, row),
                                   residual.weights.row(tile, row),
                                   1,
                                   plan.antennas,
                                   plan.width(tile),
                                   work.sums.data());
            expected += sum_of(*d_expected.row(tile, row));
        }
        expected /= d_heard[row];
        const std::uint8_t* const heard =
            &state.antennas.heard[std::size_t{ 1 } * row * plan.antennas];
        for (int antenna = 0; antenna < plan.antennas; ++antenna)
            counts[antenna] += expected * heard[antenna];
    }
    for (int antenna = 0; antenna < plan.antennas; ++antenna)
        own[antenna] = sum_of(work.sums[antenna]);

    // Every `step`-th of the rows, as columns over the antennas.
    const int tones = std::min(tiles.last * lane_count, plan.tones()) - tiles.first * lane_count;
    const auto gather = [&](int step) {
        const views::view samples =
            work.samples.shape(plan.antennas, (static_cast<int>(rows.size()) / step + 1) * tones);
        int count = 0;
        for (int at = static_cast<int>(rows.size()) - 1; at >= 0; at -= step)
            for (int tile = tiles.first; tile < tiles.last; ++tile)
                for (int lane = 0; lane < plan.width(tile); ++lane) {
                    const float weight = std::sqrt(residual.weights.row(tile, rows[at])->at[lane] *
                                                   state.noise.tones[tile].at[lane]);
                    const kernels::complex_lanes* const values =
                        residual.values.row(tile, rows[at]);
                    for (int antenna = 0; antenna < plan.antennas; ++antenna)
                        samples(antenna, count) = weight * values[antenna].get(lane);
                    count += weight > 0 ? 1 : 0;
                }
        return samples.some_columns(0, count);
    };
    array_noise& found = state.noise.bands[band];
    const int step = std::max<int>(1,
                                   static_cast<int>(rows.size()) * tones /
                                       std::max(64, glance_per_antenna * plan.antennas));
    // A transmitter's own errors pass for a source until the data have shown them to be its own.
    const bool is_too_early = frame.grid.is_quiet && residual.part == kernels::sent_part::known;
    if (plan.antennas == 1 || is_too_early ||
        (found.rank() == 0 && !work.finder.has_sources(gather(step))))
        return;
    const views::view samples = gather(1);
    views::multiply_adjoint(samples, samples, work.covariance.shape(plan.antennas, plan.antennas));
    // What the beliefs took in is put back, or the rest would look like sources beside it.
    const auto whole = static_cast<float>(samples.columns);
    const auto missing = std::max(
        0.0F, whole - static_cast<float>(*std::max_element(counts, counts + plan.antennas)));
    for (int column = 0; column < plan.antennas; ++column) {
        work.covariance(column, column) += residual.part == kernels::sent_part::known
                                               ? 0
                                               : missing * state.noise.variances[column];
        work.covariance(column, column) += least_noise * whole;
        for (int antenna = 0; antenna < plan.antennas; ++antenna)
            work.covariance(antenna, column) *=
                state.noise.variances[antenna] * state.noise.variances[column] > 0 ? 1 / whole : 0;
    }
    const bool had_sources = found.rank() > 0;
    source_finder::fit(work.covariance, whole, found);
    keep_strong_sources(found);
    for (int tile = tiles.first; !had_sources && found.rank() > 0 && tile < tiles.last; ++tile)
        std::fill_n(state.noise.tones[tile].at, lane_count, 1.0F);
    for (int antenna = 0; found.rank() > 0 && antenna < plan.antennas; ++antenna) {
        if (found.variances[antenna] == 0)
            found.variances[antenna] = state.noise.variances[antenna];
        own[antenna] = found.variances[antenna] * counts[antenna];
    }
}

noise_step::outcome noise_step::update(const link_frame& frame, link_state& state)
{
    const frame_plan& plan = frame.plan;
    std::vector<float>& variances = state.noise.variances;
    const auto bands = static_cast<int>(frame.outline.bands.size());
    d_heard.assign(plan.rows.size(), 0);
    for (int row = 0; row < plan.num_rows(); ++row)
        for (int antenna = 0; antenna < plan.antennas; ++antenna)
            d_heard[row] +=
                variances[antenna] > 0
                    ? state.antennas.heard[std::size_t{ 1 } * row * plan.antennas + antenna]
                    : 0;
    d_energies.resize(plan.tiles(), plan.num_rows(), 1);
    d_expected.resize(plan.tiles(), plan.num_rows(), 1);
    frame.pool.for_each(bands, [&](std::int64_t band, int worker) {
        measure_elements(frame, static_cast<int>(band), state, d_spaces[worker]);
    });
    outcome result = fit_scales(frame, state);

    d_own.assign(std::size_t{ 1 } * bands * plan.antennas, 0);
    d_counts = d_own;
    frame.pool.for_each(bands, [&](std::int64_t band, int worker) {
        fit_band(frame, static_cast<int>(band), state, d_spaces[worker]);
    });
    write_weights(frame, state);
    tally fallen;
    for (int antenna = 0; antenna < plan.antennas; ++antenna) {
        tally sum;
        for (std::size_t at = antenna; at < d_own.size(); at += plan.antennas)
            sum = { sum.energy + d_own[at], sum.expected + d_counts[at] };
        if (variances[antenna] == 0 || sum.expected == 0)
            continue;
        const auto fresh = static_cast<float>(std::max<double>(
            sum.ratio(), cannot_fall(state) ? state.noise.at_anchors[antenna] : least_noise));
        fallen = { fallen.energy + variances[antenna] / fresh, fallen.expected + 1 };
        variances[antenna] = fresh;
    }
    result.quietest = 1 / fallen.ratio();
    return result;
}

} // namespace gr::langevin
