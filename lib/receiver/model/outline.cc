// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/model/outline.h"

#include "receiver/model/tuning.h"

#include <array>
#include <bitset>
#include <cmath>
#include <utility>

namespace gr::langevin {
namespace {

using kernels::lane_count;
using stretch = plan_outline::stretch;

unsigned known_lanes(const kernels::complex_lanes& values)
{
    unsigned lanes = 0;
    for (int lane = 0; lane < lane_count; ++lane)
        lanes |= values.get(lane) != 0.0F ? 1U << lane : 0;
    return lanes;
}

/// As few stretches as hold `count` with at most `longest` each, and as even as can be.
std::vector<stretch> split(int count, double longest)
{
    const int parts = std::clamp(static_cast<int>(std::ceil(count / longest)), 1, count);
    std::vector<stretch> all(parts);
    for (int part = 0; part < parts; ++part)
        all[part] = { part * count / parts, (part + 1) * count / parts };
    return all;
}

void read_pattern(const frame_plan& plan, plan_outline& outline)
{
    std::vector<unsigned> pattern(std::size_t{ 1 } * plan.tiles() * plan.users);
    std::vector<unsigned> known(plan.users);
    std::vector<unsigned> has_sent_data(plan.users);
    std::vector<std::array<unsigned, 2>> trained(pattern.size()); // outside the anchor, and in it
    std::vector<int> last_known(plan.users, -2);
    std::vector<double> centres(plan.users);
    std::vector<double> counts(plan.users);
    outline.any_data.resize(plan.tiles() * plan.rows.size());
    for (int row = 0; row < plan.num_rows(); ++row) {
        plan_outline::row& line = outline.rows[row];
        line.senders = { plan.users, 0 };
        for (int tile = 0; tile < plan.tiles(); ++tile) {
            unsigned once = 0;
            unsigned twice = 0;
            for (int user = 0; user < plan.users; ++user) {
                known[user] = known_lanes(plan.known.row(tile, row)[user]);
                twice |= once & known[user];
                once |= known[user];
            }
            for (int user = 0; user < plan.users; ++user) {
                plan_outline::user& own = outline.users[user];
                const unsigned data = plan.data.row(tile, row)[user];
                const bool anchors =
                    row >= plan.anchors[user].first && row < plan.anchors[user].last;
                unsigned& before = pattern[std::size_t{ 1 } * tile * plan.users + user];
                line.is_new |= before != (known[user] << lane_count | data);
                before = known[user] << lane_count | data;
                if (before == 0)
                    continue;
                outline.any_data[tile * plan.rows.size() + row] |= data;
                line.anchors |= anchors;
                line.has_known |= known[user] != 0;
                trained[std::size_t{ 1 } * tile * plan.users + user][anchors ? 1 : 0] |=
                    known[user];
                if (known[user] != 0)
                    own.known_times += std::exchange(last_known[user], row) < row - 1 ? 1 : 0;
                line.has_data |= data != 0;
                line.is_mixed |= data != 0 || !anchors;
                line.senders = { std::min(line.senders.first, user),
                                 std::max(line.senders.last, user + 1) };
                own.shares_anchor |= anchors && (known[user] & twice) != 0;
                own.is_tracked |= !anchors && known[user] != 0;
                has_sent_data[user] |= data;
                own.is_escorted |= !anchors && known[user] != 0 && has_sent_data[user] != 0;
                if (own.rows.empty() || own.rows.back().last < row)
                    own.rows.push_back({ row, row });
                own.rows.back().last = row + 1;
                for (int lane = 0; lane < lane_count; ++lane)
                    if (((known[user] | data) >> lane & 1U) != 0) {
                        centres[user] += outline.frequencies[tile].at[lane];
                        ++counts[user];
                    }
            }
        }
        line.senders.first = std::min(line.senders.first, line.senders.last);
    }
    std::size_t tones[2] = {};
    for (const auto& lanes : trained)
        for (const int inside : { 0, 1 })
            tones[inside] += std::bitset<lane_count>(lanes[inside]).count();
    const auto is_long = [](stretch rows) { return rows.last - rows.first > 1; };
    outline.trains_again =
        2 * tones[0] > tones[1] || std::any_of(plan.anchors.begin(), plan.anchors.end(), is_long);
    for (int user = 0; user < plan.users; ++user) {
        outline.users[user].centre =
            static_cast<float>(centres[user] / std::max(counts[user], 1.0));
        outline.users[user].middle_row =
            (plan.anchors[user].first + plan.anchors[user].last - 1) / 2;
    }
}

void read_times(const frame_plan& plan, plan_outline& outline)
{
    const double start = plan.rows.front().time;
    const double span = std::max(plan.rows.back().time - start, 1.0);
    for (int row = 0; row < plan.num_rows(); ++row) {
        plan_outline::row& line = outline.rows[row];
        line.time = plan.rows[row].time / plan.fft_size;
        if (row > 0) {
            const plan_outline::row& before = outline.rows[row - 1];
            // Symbols that follow one another are less than two FFT lengths apart.
            line.may_jump = line.time - before.time > 2 || (line.is_mixed && !before.is_mixed);
            line.is_new |= line.may_jump;
        }
        for (unsigned order = 0; order < most_orders; ++order)
            outline.courses.push_back(static_cast<float>(
                std::sqrt(2.0 * order + 1) *
                std::legendre(order, 2 * (plan.rows[row].time - start) / span - 1)));
    }
}

void list_delays(const frame_plan& plan, plan_outline& outline)
{
    const double size = plan.fft_size;
    // Filters ring beyond the paths, also where there is no prefix.
    const double margin = tuning::margin_share * std::max({ plan.reach, 16.0, size / 16 });
    const double per_tone = tuning::delays_per_resolution * (plan.reach + 2 * margin) / size;
    const double coarser = plan.antennas * plan.users > tuning::most_fine_channels ? 2 : 1;
    outline.pieces =
        split(plan.tiles(), std::max(1.0, tuning::piece_delays / per_tone / lane_count));
    int widest = 1;
    for (const stretch& piece : outline.pieces) {
        outline.piece_of.resize(piece.last, static_cast<int>(&piece - outline.pieces.data()));
        const int last = std::min(piece.last * lane_count, plan.tones()) - 1;
        widest = std::max(widest,
                          plan.frequencies[last] -
                              plan.frequencies[std::size_t{ 1 } * piece.first * lane_count] + 1);
    }
    // Tones that lie far apart must not make the list long.
    outline.delay_step = std::max(coarser * size / widest / tuning::delays_per_resolution,
                                  (plan.reach + 2 * margin) / (2 * tuning::piece_delays));
    outline.delay_step = std::exp2(std::round(std::log2(outline.delay_step)));
    outline.early_delays = static_cast<int>(std::ceil(margin / outline.delay_step));
    outline.delays =
        static_cast<int>(std::ceil(plan.reach / outline.delay_step)) + 1 + 2 * outline.early_delays;

    const int listed = outline.delays + outline.early_delays;
    outline.responses.resize(plan.tiles(), outline.delays, 1);
    outline.matches.resize(plan.tiles(), lane_count, kernels::tiles_for(listed));
    for (int tone = 0; tone < plan.tones(); ++tone) {
        const double turn = 2 * M_PI * plan.frequencies[tone] / size;
        const auto step = std::polar(1.0, turn * outline.delay_step);
        auto value = std::polar(1.0, turn * outline.delay_of(0));
        const int tile = tone / lane_count;
        for (int delay = 0; delay < listed; ++delay, value *= step) {
            const std::complex<float> match(value);
            outline.matches.row(tile, tone % lane_count)[delay / lane_count].set(delay % lane_count,
                                                                                 match);
            if (delay < outline.delays)
                outline.responses.row(tile, delay)->set(tone % lane_count, std::conj(match));
        }
    }
}

} // namespace

plan_outline::plan_outline(const frame_plan& plan)
    : rows(plan.rows.size()), users(plan.users), frequencies(plan.tiles())
{
    highest_frequency = std::max({ 1, -plan.frequencies.front(), plan.frequencies.back() });
    for (int tone = 0; tone < plan.tones(); ++tone)
        frequencies[tone / lane_count].at[tone % lane_count] =
            static_cast<float>(plan.frequencies[tone]) / static_cast<float>(highest_frequency);
    read_pattern(plan, *this);
    read_times(plan, *this);
    list_delays(plan, *this);
    const double per_tile = 1.0 * lane_count * plan.num_rows();
    bands = split(plan.tiles(), std::ceil(tuning::band_samples * plan.antennas / per_tile));
    for (std::size_t band = 0; band < bands.size(); ++band)
        band_of.resize(bands[band].last, static_cast<int>(band));
}

} // namespace gr::langevin
