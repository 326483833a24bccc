// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/frame_timing.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::langevin {
namespace {

/// Timing is a user's part plus an antenna's, so it takes few of the links to find both.
constexpr std::size_t antennas_per_user = 8;
constexpr std::size_t users_per_antenna = 3;
/// One match this many times the mean, at the usual delay, settles an antenna's timing.
constexpr float clear_match = 60;

} // namespace

frame_timing::frame_timing(const frame_shape& shape, thread_pool& pool)
    : d_shape(shape),
      d_pool(pool),
      d_turn_of(shape.users),
      d_no_delays(shape.antennas),
      d_guides(shape.users),
      d_carriers(shape.pattern.turns().size()),
      d_placer(shape.users, shape.antennas, shape.guard_len())
{
    for (int worker = 0; worker < pool.size(); ++worker)
        d_work.push_back(std::make_unique<workspace>(shape));
    for (int user = 0;
         !shape.is_grid() && user < (shape.layout.pilot_values.empty() ? 1 : shape.users);
         ++user)
        d_patterns.push_back(d_work[0]->search.pattern_of(user));
    for (std::size_t turn = 0; turn < d_carriers.size(); ++turn)
        for (const int user : shape.pattern.turns()[turn].users)
            d_turn_of[user] = static_cast<int>(turn);
}

arrival& frame_timing::link(int user, int antenna)
{
    return d_arrivals[static_cast<std::size_t>(user) * d_shape.antennas + antenna];
}

int frame_timing::shift_of(const pilot_pattern::turn& turn) const
{
    return turn.users.size() == 1 ? d_shape.shift_for(plan().user_delays[turn.users[0]]) : 0;
}

/// Retuning pays only if the pilot turns by a good part of a cycle.
double frame_timing::search_cycles(int user) const
{
    const carrier& rough = d_carriers[d_turn_of[user]];
    return std::abs(rough.cycles) * d_shape.pilot_len() > 0.1 && rough.is_certain() ? rough.cycles
                                                                                    : 0;
}

void frame_timing::choose_scouts(const frame_samples& samples)
{
    const auto& turns = d_shape.pattern.turns();
    d_others.clear();
    for (int antenna = 0; antenna < d_shape.antennas; ++antenna)
        if (!std::all_of(turns.begin(), turns.end(), [&](const auto& turn) {
                return samples.is_blank(turn.where.slot, antenna);
            }))
            d_others.push_back(antenna);
    d_scouts.clear();
    const std::size_t live = d_others.size();
    std::size_t kept = 0;
    for (std::size_t index = 0; index < live; ++index)
        if (index * antennas_per_user % live < antennas_per_user)
            d_scouts.push_back(d_others[index]);
        else
            d_others[kept++] = d_others[index];
    d_others.resize(kept);
}

void frame_timing::search_scouts(const frame_samples& samples)
{
    d_pool.for_each(d_shape.users, [&](std::int64_t index, int worker) {
        const int user = static_cast<int>(index);
        arrival_search& search = d_work[worker]->search;
        search.tune(d_patterns[user % d_patterns.size()], search_cycles(user));
        for (const int antenna : d_scouts) {
            link(user, antenna) = search.find(samples, d_shape.layout.pilots[user], antenna);
            d_quality[user] += link(user, antenna).quality;
        }
    });
}

void frame_timing::search_others(const frame_samples& samples)
{
    std::iota(d_guides.begin(), d_guides.end(), 0);
    std::sort(d_guides.begin(), d_guides.end(), [&](int a, int b) {
        return std::make_pair(d_quality[b], a) < std::make_pair(d_quality[a], b);
    });
    for (std::size_t rank = 0; rank < std::min(d_guides.size(), users_per_antenna); ++rank) {
        const int guide = d_guides[rank];
        d_votes.assign(&link(guide, 0), &link(guide, 0) + d_shape.antennas);
        const int typical = consensus(d_votes).delay;
        for (const auto& work : d_work)
            work->search.tune(d_patterns[guide % d_patterns.size()], search_cycles(guide));
        d_pool.for_each(
            static_cast<std::int64_t>(d_others.size()), [&](std::int64_t i, int worker) {
                arrival_search& search = d_work[worker]->search;
                const arrival found = link(guide, d_others[i]) =
                    search.find(samples, d_shape.layout.pilots[guide], d_others[i]);
                if (found.quality * static_cast<float>(search.pilot_len()) > clear_match &&
                    std::abs(found.delay - typical) <= d_shape.guard_len() / 8)
                    d_others[i] = -1;
            });
        d_others.erase(std::remove(d_others.begin(), d_others.end(), -1), d_others.end());
    }
}

void frame_timing::measure(const frame_samples& samples)
{
    const auto& turns = d_shape.pattern.turns();
    const auto count = static_cast<std::int64_t>(turns.size());
    if (d_shape.is_grid())
        return;
    choose_scouts(samples);
    d_pool.for_each(count, [&](std::int64_t turn, int worker) {
        d_carriers[turn] = measure_carrier(
            samples, turns[turn].where, d_scouts, d_no_delays, d_work[worker]->pilot);
    });
    if (d_shape.layout.max_offset == 0 || d_shape.layout.frequency_domain)
        return;

    d_arrivals.assign(static_cast<std::size_t>(d_shape.users) * d_shape.antennas, {});
    d_quality.assign(d_shape.users, 0);
    search_scouts(samples);
    search_others(samples);
    d_placer.place(d_arrivals);

    // A long pilot is measured well enough wherever its ends lie.
    const int harmless = d_shape.layout.pilot_repeats > 2 ? d_shape.pilot_len() / 8 : 0;
    d_pool.for_each(count, [&](std::int64_t turn, int worker) {
        frame_layout::position where = turns[turn].where;
        const int shift = shift_of(turns[turn]);
        where.sample += shift;
        if (std::any_of(d_scouts.begin(), d_scouts.end(), [&](int antenna) {
                return std::abs(plan().windows[antenna] + shift) > harmless;
            }))
            d_carriers[turn] =
                measure_carrier(samples, where, d_scouts, plan().windows, d_work[worker]->pilot);
    });
}

} // namespace gr::langevin
