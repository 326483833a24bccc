// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/model/antenna_step.h"

#include "kernels/tone_products.h"
#include "receiver/model/tuning.h"

#include <cmath>
#include <numeric>
#include <utility>

namespace gr::langevin {
namespace {

using kernels::complex_lanes;
using kernels::lane_count;
using value = std::complex<float>;

/// A first look, for an effect that is usually absent, takes about so many rows.
constexpr int glance_rows = 6;

/// Some rows with data, from the first to the last.
std::vector<int> glance(const link_frame& frame)
{
    std::vector<int> rows;
    for (int row = 0; row < frame.plan.num_rows(); ++row)
        if (frame.outline.rows[row].has_data)
            rows.push_back(row);
    if (rows.size() <= glance_rows)
        return rows;
    for (std::size_t at = 0; at < glance_rows; ++at)
        rows[at] = rows[at * (rows.size() - 1) / (glance_rows - 1)];
    rows.resize(glance_rows);
    return rows;
}

/// Whether a sum of so many squares of unit variance is more than chance.
bool stands_out(double squares, double count)
{
    return squares > count &&
           0.5 * (squares - count - count * std::log(squares / count)) > tuning::decisive;
}

value turn_of(const antenna_part& antennas, std::size_t at)
{
    return antennas.phases.empty() ? value(1) : std::polar(1.0F, -antennas.phases[at]);
}

void add_to_samples(int row, int tone, int antenna, value change, link_state& state)
{
    for (lane_grid* values : { &state.antennas.samples, &state.residual.values }) {
        complex_lanes& lanes = values->row(tone / lane_count, row)[antenna];
        lanes.set(tone % lane_count, lanes.get(tone % lane_count) + change);
    }
}

} // namespace

double antenna_step::fit_phases(const link_frame& frame, link_state& state)
{
    const frame_plan& plan = frame.plan;
    antenna_part& antennas = state.antennas;
    std::vector<float> precisions(plan.antennas);
    for (int antenna = 0; antenna < plan.antennas; ++antenna)
        precisions[antenna] =
            state.noise.variances[antenna] > 0 ? 2 / state.noise.total(antenna) : 0;
    std::vector<course_smoother::measurement> seen(antennas.heard.size());
    std::vector<complex_lanes> turns;
    const auto measure = [&](int row) {
        turns.assign(plan.antennas, {});
        for (int tile = 0; tile < plan.tiles(); ++tile)
            kernels::add_turns(antennas.samples.row(tile, row),
                               state.residual.values.row(tile, row),
                               *state.residual.weights.row(tile, row),
                               plan.antennas,
                               plan.width(tile),
                               turns.data());
        for (int antenna = 0; antenna < plan.antennas; ++antenna) {
            const std::size_t at = std::size_t{ 1 } * row * plan.antennas + antenna;
            const float energy = std::reduce(turns[antenna].im, turns[antenna].im + lane_count);
            if (antennas.heard[at] != 0 && energy > 0)
                seen[at] = { std::reduce(turns[antenna].re, turns[antenna].re + lane_count) /
                                 energy,
                             energy * precisions[antenna],
                             0 };
        }
    };
    if (antennas.phases.empty()) {
        double squares = 0;
        double count = 0;
        for (const int row : glance(frame))
            measure(row);
        for (const auto& each : seen) {
            squares += each.value * each.value * each.information;
            count += each.information > 0 ? 1 : 0;
        }
        if (plan.antennas == 1 || !stands_out(squares, count))
            return 0;
        antennas.phases.assign(seen.size(), 0);
    }

    for (int row = 0; row < plan.num_rows(); ++row)
        measure(row);
    double change = 0;
    course fitted;
    d_smoother.measurements.resize(plan.rows.size());
    for (int antenna = 0; antenna < plan.antennas; ++antenna) {
        const auto index = [&](int row) {
            return std::size_t{ 1 } * row * plan.antennas + antenna;
        };
        for (int row = 0; row < plan.num_rows(); ++row)
            d_smoother.measurements[row] = { antennas.phases[index(row)] + seen[index(row)].value,
                                             seen[index(row)].information,
                                             0 };
        d_smoother.smooth(frame.outline.rows, {}, fitted);
        for (int row = 0; row < plan.num_rows(); ++row) {
            const float step =
                fitted.values[row] - std::exchange(antennas.phases[index(row)], fitted.values[row]);
            change += 0.5 * seen[index(row)].information * step * step;
            const value factor = std::polar(1.0F, -step) - 1.0F;
            for (int tile = 0; tile < plan.tiles(); ++tile) {
                const complex_lanes before = antennas.samples.row(tile, row)[antenna];
                for (lane_grid* values : { &antennas.samples, &state.residual.values })
                    kernels::multiply(kernels::shared_matrix::of(&factor, 0, 0),
                                      { &before, 0 },
                                      { 1,
                                        1,
                                        1,
                                        plan.width(tile),
                                        { values->row(tile, row) + antenna, 0 },
                                        kernels::update::add });
            }
        }
    }
    return change / (1.0 * plan.num_positions * plan.antennas);
}

double antenna_step::fit_images(const link_frame& frame, link_state& state)
{
    const frame_plan& plan = frame.plan;
    antenna_part& antennas = state.antennas;
    std::vector<std::pair<int, int>> pairs; // a tone and its mirror
    for (int tone = 0, mirror = plan.tones() - 1; tone < plan.tones(); ++tone) {
        while (mirror > 0 && plan.frequencies[mirror] > -plan.frequencies[tone])
            --mirror;
        if (plan.frequencies[mirror] == -plan.frequencies[tone] && mirror != tone)
            pairs.emplace_back(tone, mirror);
    }
    // Calls visit(tone, image) with the image of what came in, as it would stand in the samples.
    const auto for_images = [&](int row, int antenna, std::size_t step, const auto& visit) {
        const std::size_t at = std::size_t{ 1 } * row * plan.antennas + antenna;
        const value turn = turn_of(antennas, at) * antennas.scales[antenna];
        for (std::size_t pair = 0; antennas.heard[at] != 0 && pair < pairs.size(); pair += step) {
            const auto [tone, mirror] = pairs[pair];
            visit(tone,
                  turn * std::conj(frame.grid.values.row(mirror / lane_count, row)[antenna].get(
                             mirror % lane_count)));
        }
    };
    std::vector<value> steps(plan.antennas);
    double squares = 0;
    double count = 0;
    const auto measure = [&](const std::vector<int>& rows, std::size_t step) {
        squares = count = 0;
        for (int antenna = 0; antenna < plan.antennas; ++antenna) {
            value match;
            float energy = 0;
            for (const int row : rows)
                for_images(row, antenna, step, [&](int tone, value image) {
                    const float weight =
                        state.residual.weights.row(tone / lane_count, row)->at[tone % lane_count];
                    match += weight * std::conj(image) *
                             state.residual.values.row(tone / lane_count, row)[antenna].get(
                                 tone % lane_count);
                    energy += weight * std::norm(image);
                });
            const bool counts = energy > 0 && state.noise.variances[antenna] > 0;
            steps[antenna] = counts ? match / energy : 0;
            squares += counts ? 2 * std::norm(match) / (energy * state.noise.total(antenna)) : 0;
            count += counts ? 2 : 0;
        }
    };
    std::vector<int> rows = glance(frame);
    if (antennas.images.empty()) {
        measure({ rows.front(), rows.back() }, 1 + pairs.size() / 128);
        if (rows.size() < 2 || !stands_out(squares, count))
            return 0;
        antennas.images.assign(plan.antennas, 0);
    }
    rows.resize(plan.rows.size());
    std::iota(rows.begin(), rows.end(), 0);
    measure(rows, 1);
    for (int antenna = 0; antenna < plan.antennas; ++antenna) {
        antennas.images[antenna] += steps[antenna];
        for (const int row : rows)
            for_images(row, antenna, 1, [&](int tone, value image) {
                add_to_samples(row, tone, antenna, -steps[antenna] * image, state);
            });
    }
    return squares / (2.0 * static_cast<double>(plan.num_positions) * plan.antennas);
}

double antenna_step::restore_clips(const link_frame& frame, link_state& state)
{
    const frame_plan& plan = frame.plan;
    const std::vector<received_grid::clip>& clips = frame.grid.clips;
    antenna_part& antennas = state.antennas;
    if (clips.empty())
        return 0;
    if (!d_transform)
        d_transform.emplace(plan.fft_size);
    const auto bin_of = [&](int tone) {
        return (plan.frequencies[tone] + plan.fft_size) % plan.fft_size;
    };
    const auto index_of = [&](std::size_t clip) {
        return std::size_t{ 1 } * clips[clip].row * plan.antennas + clips[clip].antenna;
    };
    double change = 0;
    double restored = 0;
    // Each lane takes the clips of one row of one antenna.
    for (std::vector<std::size_t> starts{ 0 }; starts.back() < clips.size();
         starts.assign(1, starts.back())) {
        for (std::size_t clip = starts[0] + 1;
             starts.size() <= lane_count && starts.back() < clips.size();
             ++clip)
            if (clip == clips.size() || index_of(clip) != index_of(clip - 1))
                starts.push_back(clip);
        const int lanes = static_cast<int>(starts.size()) - 1;
        d_signals.assign(plan.fft_size, {});
        d_added.assign(plan.fft_size, {});
        for (int lane = 0; lane < lanes; ++lane)
            for (int tone = 0; tone < plan.tones(); ++tone)
                d_signals[bin_of(tone)].set(
                    lane,
                    state.residual.values
                        .row(tone / lane_count,
                             clips[starts[lane]].row)[clips[starts[lane]].antenna]
                        .get(tone % lane_count));
        d_transform->inverse(d_signals);
        // One step of projected gradient descent, scaled for the tones that are seen.
        for (int lane = 0; lane < lanes; ++lane) {
            const value turn = turn_of(antennas, index_of(starts[lane]));
            for (std::size_t clip = starts[lane];
                 clip < starts[lane + 1] && antennas.heard[index_of(clip)] != 0;
                 ++clip) {
                const value direction = turn * clips[clip].direction;
                const float excess =
                    (d_signals[clips[clip].time].get(lane) * std::conj(direction)).real() /
                    static_cast<float>(plan.fft_size);
                const float step = std::max(-excess, -antennas.restored[clip]);
                antennas.restored[clip] += step;
                restored += antennas.restored[clip] > 0 ? 1 : 0;
                d_added[clips[clip].time].set(
                    lane, d_added[clips[clip].time].get(lane) + step * direction);
            }
        }
        d_transform->forward(d_added);
        for (int lane = 0; lane < lanes; ++lane) {
            const received_grid::clip& clip = clips[starts[lane]];
            const float noise = state.noise.variances[clip.antenna];
            for (int tone = 0; tone < plan.tones(); ++tone) {
                const value added = d_added[bin_of(tone)].get(lane);
                add_to_samples(clip.row, tone, clip.antenna, added, state);
                change += noise > 0 ? std::norm(added) / noise : 0;
            }
        }
    }
    const double samples = 1.0 * plan.num_positions * plan.antennas;
    antennas.restored_share = static_cast<float>(std::min(0.5, restored / (2 * samples)));
    return change / samples;
}

} // namespace gr::langevin
