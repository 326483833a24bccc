// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/model/belief_step.h"

#include "kernels/element_equalizer.h"
#include "kernels/tone_products.h"
#include "receiver/model/tuning.h"

#include <cmath>
#include <numeric>

namespace gr::langevin {
namespace {

using kernels::complex_lanes;
using kernels::lane_count;

/// Up to so many users, each element can afford a factorisation of its own.
constexpr int few_users = 4;

/// The power of each order's terms, of all users together and over the noise.
std::array<float, most_orders> order_powers(const frame_plan& plan, const link_state& state)
{
    std::array<float, most_orders> powers{};
    noise_filter precision;
    precision.prepare(state.noise, 0, false);
    std::vector<kernels::real_lanes> energies(plan.users);
    for (int order = 1; order < state.channel.orders; ++order)
        for (int tile = 0; tile < plan.tiles(); ++tile) {
            kernels::weigh_rows(state.channel.terms[order].row(tile, 0),
                                precision.diagonal().data(),
                                plan.users,
                                plan.antennas,
                                plan.width(tile),
                                energies.data());
            for (const kernels::real_lanes& each : energies)
                powers[order] += std::accumulate(each.at, each.at + plan.width(tile), 0.0F) /
                                 static_cast<float>(plan.tones() * plan.antennas);
        }
    return powers;
}

/// A segment ends where other antennas are heard, or where the channel has moved too far.
void list_segments(const link_frame& frame, link_state& state)
{
    const frame_plan& plan = frame.plan;
    const auto powers = order_powers(plan, state);
    const auto heard = [&](int row) {
        return &state.antennas.heard[std::size_t{ 1 } * row * plan.antennas];
    };
    const auto error_between = [&](int first, int last) {
        float error = 0;
        for (int order = 1; order < state.channel.orders; ++order) {
            const float moved =
                frame.outline.courses_at(last)[order] - frame.outline.courses_at(first)[order];
            error += powers[order] * moved * moved / 12;
        }
        return error;
    };
    auto& segments = state.filters.segments;
    segments.clear();
    for (int row = 0; row < plan.num_rows(); ++row) {
        if (!frame.outline.rows[row].is_mixed)
            continue;
        if (!segments.empty() && segments.back().rows.last == row &&
            std::equal(heard(row), heard(row + 1), heard(row - 1))) {
            filter_part::segment& open = segments.back();
            const float error = error_between(open.rows.first, row);
            // A factorisation costs as much as U / 4 rows do.
            if (error < tuning::negligible || row - open.rows.first < plan.users / 4) {
                open.rows.last = row + 1;
                open.error = std::max(open.error, error);
                continue;
            }
        }
        bool is_heard = false;
        for (int antenna = 0; antenna < plan.antennas; ++antenna)
            is_heard |= heard(row)[antenna] != 0 && state.noise.variances[antenna] > 0;
        segments.push_back({ { row, row + 1 }, 0, is_heard });
    }
}

/// A channel that was fitted to an element holds some of that element's noise, on every antenna,
/// and so would confirm whatever was believed of it. This takes the expected part of that out.
void leave_own_element_out(const link_frame& frame,
                           int tile,
                           frame_plan::stretch rows,
                           link_state& state)
{
    const int users = frame.plan.users;
    const std::vector<float>& variances = state.noise.variances;
    const auto antennas = static_cast<float>(frame.plan.antennas -
                                             std::count(variances.begin(), variances.end(), 0.0F));
    const float* const errors =
        &state.channel.errors[std::size_t{ 1 } * frame.outline.piece_of[tile] * users];
    for (int row = rows.first; row < rows.last; ++row) {
        const kernels::real_lanes hidden = *state.residual.hidden.row(tile, row);
        for (int user = 0; user < users; ++user) {
            const complex_lanes sent = state.residual.sent.row(tile, row)[user];
            complex_lanes matched = state.elements.matched.row(tile, row)[user];
            for (int lane = 0; lane < lane_count; ++lane) {
                const float share = errors[user] * (antennas - hidden.at[lane]);
                matched.re[lane] -= share * sent.re[lane];
                matched.im[lane] -= share * sent.im[lane];
            }
            state.elements.matched.row(tile, row)[user] = matched;
        }
    }
}

} // namespace

std::vector<row_run>
list_runs(const link_frame& frame, const link_state& state, bool by_pattern, int longest)
{
    std::vector<row_run> runs;
    const auto level = [&](int row) {
        return state.noise.rows[row] / static_cast<float>(frame.plan.rows[row].repeats);
    };
    for (int segment = 0; segment < static_cast<int>(state.filters.segments.size()); ++segment) {
        const frame_plan::stretch rows = state.filters.segments[segment].rows;
        for (int row = rows.first; row < rows.last; ++row) {
            if (row == rows.first || level(row) != level(row - 1) ||
                row - runs.back().rows.first == longest ||
                (by_pattern && frame.outline.rows[row].is_new))
                runs.push_back({ { row, row }, segment });
            runs.back().rows.last = row + 1;
        }
    }
    return runs;
}

kernels::element_run
run_on(const link_frame& frame, const link_state& state, const row_run& run, int tile)
{
    const int row = run.rows.first;
    const float* const errors =
        &state.channel.errors[std::size_t{ 1 } * frame.outline.piece_of[tile] * frame.plan.users];
    float error = state.filters.segments[run.segment].error;
    for (int user = 0; user < frame.plan.users; ++user)
        error += errors[user] * std::norm(state.elements.gain.row(tile, row)[user].get(0));
    const float level = state.noise.rows[row] / static_cast<float>(frame.plan.rows[row].repeats);
    kernels::element_run result{
        tile, row, run.rows.last, state.filters.grams.row(tile, run.segment), {}
    };
    for (int lane = 0; lane < lane_count; ++lane)
        result.weight.at[lane] = 1 / (level * state.noise.tones[tile].at[lane] + error);
    return result;
}

void belief_step::match_tile(
    const link_frame& frame, int tile, int segment, link_state& state, space& work)
{
    const frame_plan& plan = frame.plan;
    const int antennas = plan.antennas;
    const int width = plan.width(tile);
    const frame_plan::stretch rows = state.filters.segments[segment].rows;
    const complex_lanes* channel = state.channel.terms[0].row(tile, 0);
    if (state.channel.orders > 1) {
        work.channel.assign(channel, channel + std::ptrdiff_t{ plan.users } * antennas);
        for (int order = 1; order < state.channel.orders; ++order) {
            std::complex<float> course;
            for (int row = rows.first; row < rows.last; ++row)
                course += frame.outline.courses_at(row)[order] /
                          static_cast<float>(rows.last - rows.first);
            kernels::multiply(kernels::shared_matrix::of(&course, 0, 0),
                              { state.channel.terms[order].row(tile, 0), 0 },
                              { 1,
                                1,
                                plan.users * antennas,
                                width,
                                { work.channel.data(), 0 },
                                kernels::update::add });
        }
        channel = work.channel.data();
    }
    work.filter.resize(std::size_t{ 1 } * plan.users * antennas);
    work.precision.apply(channel, plan.users, width, work.filter.data());

    complex_lanes* const gram = state.filters.grams.row(tile, segment);
    for (int user = 0; user < plan.users; user += 2) {
        const int last = std::min(user + 2, plan.users);
        kernels::multiply_conjugate({ &work.filter[std::size_t{ 1 } * user * antennas], antennas },
                                    { channel, 1, antennas },
                                    { last - user,
                                      antennas,
                                      last,
                                      width,
                                      { gram + std::ptrdiff_t{ user } * plan.users, plan.users } });
    }
    for (int i = 0; i < plan.users; ++i)
        for (int j = 0; j < i; ++j) {
            complex_lanes& mirrored = gram[j * plan.users + i] = gram[i * plan.users + j];
            for (float& value : mirrored.im)
                value = -value;
        }
    // A few rows of samples at a time stay in the nearest cache.
    const int step = std::max(2, 128 / antennas);
    for (int row = rows.first; row < rows.last; row += step)
        kernels::multiply_conjugate({ work.filter.data(), antennas },
                                    { state.antennas.samples.row(tile, row), 1, antennas },
                                    { plan.users,
                                      antennas,
                                      std::min(step, rows.last - row),
                                      width,
                                      { state.elements.matched.row(tile, row), 1, plan.users } });
    if (state.channel.has_data)
        leave_own_element_out(frame, tile, rows, state);
}

void belief_step::match(const link_frame& frame, link_state& state)
{
    const frame_plan& plan = frame.plan;
    list_segments(frame, state);
    const auto& segments = state.filters.segments;
    state.filters.grams.resize(
        plan.tiles(), static_cast<int>(segments.size()), plan.users * plan.users);
    frame.pool.for_each(plan.tiles(), [&](std::int64_t tile, int worker) {
        const std::uint8_t* prepared = nullptr;
        for (std::size_t segment = 0; segment < segments.size(); ++segment) {
            const std::uint8_t* const heard =
                &state.antennas
                     .heard[std::size_t{ 1 } * segments[segment].rows.first * plan.antennas];
            if (prepared == nullptr || !std::equal(heard, heard + plan.antennas, prepared))
                d_spaces[worker].precision.prepare(
                    state.noise, frame.outline.band_of[tile], false, heard);
            prepared = heard;
            match_tile(
                frame, static_cast<int>(tile), static_cast<int>(segment), state, d_spaces[worker]);
        }
    });
}

void belief_step::separate(const link_frame& frame, double damping, link_state& state)
{
    const int users = frame.plan.users;
    const int longest = damping == 0 ? frame.plan.num_rows() : users <= few_users ? 1 : 2 * users;
    const std::vector<row_run> runs = list_runs(frame, state, true, longest);
    frame.pool.for_each(frame.plan.tiles(), [&](std::int64_t tile, int worker) {
        std::vector<complex_lanes>& room = d_spaces[worker].room;
        room.resize(kernels::equalizer_room(users));
        for (const row_run& run : runs)
            kernels::equalize(state.elements,
                              run_on(frame, state, run, static_cast<int>(tile)),
                              static_cast<float>(damping),
                              room.data());
    });
}

const std::vector<kernels::belief_sums>& belief_step::believe(const link_frame& frame,
                                                              link_state& state)
{
    d_sums.assign(frame.plan.rows.size() * frame.plan.users, {});
    frame.pool.for_each(frame.plan.num_rows(), [&](std::int64_t row, int) {
        if (frame.outline.rows[row].is_mixed)
            kernels::believe(
                state.elements, static_cast<int>(row), &d_sums[row * frame.plan.users]);
    });
    return d_sums;
}

} // namespace gr::langevin
