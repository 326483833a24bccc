// SPDX-License-Identifier: GPL-3.0-or-later
#include "nr/slot_plan.h"

#include "nr/sequences.h"
#include "nr/transmitter.h"
#include "receiver/plan_analysis.h"

#include <functional>
#include <numeric>
#include <tuple>
#include <utility>

namespace gr::langevin::nr {
namespace {

using kernels::lane_count;

// In prefixes. The ports of either DM-RS type stay apart over more than the reach.
constexpr double lead_in_prefixes = 0.4;
constexpr double reach_in_prefixes = 1.6;

bool meet(const region& a, const region& b)
{
    return a.first_symbol < b.end_symbol && b.first_symbol < a.end_symbol &&
           a.first_tone < b.end_tone && b.first_tone < a.end_tone;
}

region around(const region& a, const region& b)
{
    return { std::min(a.first_symbol, b.first_symbol),
             std::max(a.end_symbol, b.end_symbol),
             std::min(a.first_tone, b.first_tone),
             std::max(a.end_tone, b.end_tone) };
}

/// Calls `visit(tone)` for the tones of the carrier on which the grant has data in this symbol.
template <typename Visit>
void for_each_data_tone(const grant& user, int symbol, Visit visit)
{
    const unsigned tones = user.data_tones(symbol);
    if (tones == (1U << block_tones) - 1)
        for (int tone = user.first_tone(), end = user.end_tone(); tone < end; ++tone)
            visit(tone);
    else
        for (int tone = user.first_tone(); tones != 0 && tone < user.end_tone(); ++tone)
            if (tones >> tone % block_tones & 1)
                visit(tone);
}

} // namespace

std::vector<grant_group> group_grants(const std::vector<grant>& users)
{
    std::vector<grant_group> groups;
    for (int index = 0; index < static_cast<int>(users.size()); ++index) {
        const grant& user = users[index];
        grant_group grown{
            { user.first_symbol, user.end_symbol(), user.first_tone(), user.end_tone() }, { index }
        };
        for (auto other = groups.begin(); other != groups.end();) {
            if (!meet(other->where, grown.where)) {
                ++other;
                continue;
            }
            grown.where = around(grown.where, other->where);
            grown.members.insert(grown.members.end(), other->members.begin(), other->members.end());
            groups.erase(other);
            other = groups.begin();
        }
        std::sort(grown.members.begin(), grown.members.end());
        groups.push_back(std::move(grown));
    }
    return groups;
}

bool slot_plan::has_pattern_of(const std::vector<grant>& users, const grant_group& group) const
{
    const auto pattern = [](const grant& user) {
        return std::tuple_cat(std::tie(user.first_block,
                                       user.blocks,
                                       user.first_symbol,
                                       user.symbols,
                                       user.ports,
                                       user.dmrs_symbols,
                                       user.dmrs_type,
                                       user.dmrs_length,
                                       user.cdm_groups),
                              std::tuple(bits_per_symbol(user)));
    };
    return std::equal(grants.begin(),
                      grants.end(),
                      group.members.begin(),
                      group.members.end(),
                      [&](const placed_grant& own, int member) {
                          return pattern(own.user) == pattern(users[member]);
                      });
}

void slot_plan::lay_out(const carrier& cell,
                        const std::vector<grant>& users,
                        const grant_group& group,
                        int slot,
                        int antennas)
{
    const bool is_placed = erased.empty() && has_pattern_of(users, group);
    where = group.where;
    erased.clear();
    grants.resize(group.members.size());
    for (std::size_t i = 0; i < grants.size(); ++i)
        grants[i].user = users[group.members[i]];
    if (!is_placed)
        place_grants(cell, antennas);
    place_dmrs(cell, slot);
}

void slot_plan::place_grants(const carrier& cell, int antennas)
{
    bits = 0;
    constellations.clear();
    frame.anchors.clear();
    for (placed_grant& each : grants) {
        const grant& user = each.user;
        each.first_layer = static_cast<int>(constellations.size());
        each.first_bit = bits;
        bits += user.layers() * bits_per_symbol(user);
        constellations.insert(constellations.end(), user.layers(), constellation_of(user));
        const int anchor = user.dmrs_symbols.front() - where.first_symbol;
        frame.anchors.insert(
            frame.anchors.end(), user.layers(), { anchor, anchor + user.dmrs_length });
    }

    const double prefix = cell.prefix(0, 1);
    lead = lead_in_prefixes * prefix;
    frame.reach = reach_in_prefixes * prefix;
    frame.users = static_cast<int>(constellations.size());
    frame.antennas = antennas;
    frame.fft_size = cell.fft_size;
    frame.frequencies.resize(where.end_tone - where.first_tone);
    std::iota(
        frame.frequencies.begin(), frame.frequencies.end(), where.first_tone - cell.tones() / 2);
    frame.rows.clear();
    double end = 0;
    for (int symbol = where.first_symbol; symbol < where.end_symbol; ++symbol) {
        end += cell.prefix(0, symbol) + cell.fft_size; // other slots differ only by a shift
        frame.rows.push_back({ end - 0.5 * cell.fft_size });
    }
    clear_elements(frame);
    place_data();
}

/// Positions rise as the standard fills elements, so that a code block reads its LLRs in order.
void slot_plan::place_data()
{
    const int padded = frame.tiles() * lane_count;
    const int first = where.first_tone;
    for (placed_grant& each : grants)
        each.positions.resize(each.user.data_elements());
    std::vector<int> filled(grants.size());
    std::vector<std::uint16_t> masks(grants.size() * frame.tiles());
    std::int32_t count = 0;
    for (int row = 0; row < frame.num_rows(); ++row) {
        const int symbol = where.first_symbol + row;
        std::int32_t* positions = &frame.positions[std::size_t{ 1 } * row * padded];
        for (std::size_t i = 0; i < grants.size(); ++i) {
            const grant& user = grants[i].user;
            std::uint16_t* mask = &masks[i * frame.tiles()];
            if (row == 0 || user.data_tones(symbol) != user.data_tones(symbol - 1)) {
                std::fill_n(mask, frame.tiles(), 0);
                for_each_data_tone(user, symbol, [&](int tone) {
                    mask[(tone - first) / lane_count] |= 1U << (tone - first) % lane_count;
                });
            }
            for (int tile = 0; tile < frame.tiles(); ++tile)
                std::fill_n(
                    frame.data.row(tile, row) + grants[i].first_layer, user.layers(), mask[tile]);
        }
        for (int tile = 0; tile < frame.tiles(); ++tile) {
            const std::uint16_t* layers = frame.data.row(tile, row);
            const unsigned any = std::accumulate(layers, layers + frame.users, 0U, std::bit_or());
            std::int32_t* next = positions + std::ptrdiff_t{ tile } * lane_count;
            if (any == (1U << lane_count) - 1)
                std::iota(next, next + lane_count, std::exchange(count, count + lane_count));
            else
                for (int lane = 0; lane < lane_count; ++lane)
                    next[lane] = any >> lane & 1 ? count++ : -1;
        }
        for (std::size_t i = 0; i < grants.size(); ++i) {
            std::int32_t* const start = grants[i].positions.data();
            std::int32_t* next = start + filled[i];
            for_each_data_tone(
                grants[i].user, symbol, [&](int tone) { *next++ = positions[tone - first]; });
            filled[i] = static_cast<int>(next - start);
        }
    }
    frame.num_positions = count;
}

void slot_plan::place_dmrs(const carrier& cell, int slot)
{
    for (const placed_grant& each : grants) {
        const grant& user = each.user;
        for (int index = 0; index < static_cast<int>(user.dmrs_symbols.size()); ++index) {
            const int row = user.dmrs_symbols[index] - where.first_symbol;
            for (int layer = 0; layer < user.layers(); ++layer) {
                unsigned tone = user.first_tone() - where.first_tone;
                for (const std::complex<float> value : dmrs(cell, user, slot, index, layer)) {
                    frame.known.row(tone / lane_count, row)[each.first_layer + layer].set(
                        tone % lane_count, value);
                    ++tone;
                }
            }
        }
    }
}

void slot_plan::erase(int row, int tone)
{
    const int tile = tone / lane_count;
    const int lane = tone % lane_count;
    erased.push_back(row * frame.tones() + tone);
    for (int layer = 0; layer < frame.users; ++layer) {
        frame.known.row(tile, row)[layer].set(lane, 0);
        frame.data.row(tile, row)[layer] &= ~(1U << lane);
    }
    frame.positions[std::size_t{ 1 } * row * frame.tiles() * lane_count + tone] = -1;
}

} // namespace gr::langevin::nr
