// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/frame_timing.h"

#include "receiver/sync/prefix_meter.h"
#include "receiver/sync/profile_meter.h"
#include "receiver/sync/window_placement.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::langevin {
namespace {

std::vector<int> spread_order(int count)
{
    auto step = static_cast<int>(0.618 * count);
    while (std::gcd(step, count) != 1)
        ++step;
    std::vector<int> order(count);
    for (int index = 0; index < count; ++index)
        order[index] = index * step % count;
    return order;
}

} // namespace

struct frame_timing::search {
    search(const frame_shape& shape, const std::vector<int>& antennas, thread_pool& pool)
        : range(shape.layout.max_offset + shape.layout.cp_len),
          reach(static_cast<int>(shape.plan.reach)),
          probes(probes_of(shape)),
          profiles(probes, antennas, range, reach, stray_weight_of(shape), pool),
          paths(shape, probes, range),
          prefixes(shape)
    {
    }

    int range;
    int reach;
    std::vector<pilot_probe> probes;
    profile_meter profiles;
    path_finder paths;
    prefix_meter prefixes;
};

frame_timing::frame_timing(const frame_shape& shape, thread_pool& pool)
    : d_shape(shape),
      d_pool(pool),
      d_antennas(spread_order(shape.antennas)),
      d_work(pool.size()),
      d_windows(shape.antennas),
      d_user_delays(shape.users),
      d_carriers(shape.is_grid() ? 1 : shape.pattern.turns().size())
{
    if (shape.layout.max_offset > 0 && !shape.layout.frequency_domain)
        d_search = std::make_unique<search>(shape, d_antennas, pool);
}

frame_timing::~frame_timing() = default;

int frame_timing::shift_of(const pilot_pattern::turn& turn) const
{
    return turn.users.size() == 1 ? d_shape.shift_for(d_user_delays[turn.users[0]]) : 0;
}

void frame_timing::measure_turns(const frame_samples& cleaned, bool again)
{
    const auto& turns = d_shape.pattern.turns();
    // A long pilot is measured well enough wherever its ends lie.
    const int harmless = d_shape.layout.pilot_repeats > 2 ? d_shape.pilot_len() / 8 : 0;
    d_pool.for_each(static_cast<std::int64_t>(turns.size()), [&](std::int64_t turn, int worker) {
        frame_layout::position where = turns[turn].where;
        const int shift = shift_of(turns[turn]);
        where.sample += shift;
        const auto has_moved = [&](int window) { return std::abs(window + shift) > harmless; };
        if (!again || std::any_of(d_windows.begin(), d_windows.end(), has_moved))
            d_carriers[turn] =
                measure_carrier(cleaned, where, d_antennas, d_windows, d_work[worker]);
    });
}

int frame_timing::find_roughly(const frame_samples& cleaned)
{
    search& self = *d_search;
    Eigen::ArrayXd evidence = Eigen::ArrayXd::Zero(2 * self.range + 1);
    if (d_shape.is_grid()) {
        self.prefixes.measure(cleaned, d_antennas, d_windows, -self.range, self.range);
        self.profiles.measure(cleaned, { self.probes.size(), self.prefixes.offset() });
        if (const std::vector<int>& delays = self.profiles.antenna_delays(); delays != d_windows)
            self.prefixes.measure(cleaned, d_antennas, delays, -self.range, self.range);
        evidence = self.prefixes.evidence();
    } else {
        self.profiles.measure(cleaned, d_carriers);
    }
    self.paths.add_evidence(self.profiles.profiles(), evidence);
    // The best place near the nominal one stands, unless another is better by more than the data's
    // own randomness explains.
    int near = 0;
    int best = 0;
    const double usual =
        evidence.segment(self.range - self.reach, 2 * self.reach + 1).maxCoeff(&near);
    if (evidence.maxCoeff(&best) > usual + surprise + std::sqrt(usual))
        return best - self.range;
    return usual > evidence(self.range) + surprise ? near - self.reach : 0;
}

void frame_timing::place_windows(const frame_samples& samples, int expected)
{
    search& self = *d_search;
    const std::vector<delay_profile>& profiles = self.profiles.profiles();
    const std::vector<path>& paths = self.paths.find(profiles, expected);
    std::vector<const path*> strongest(d_shape.users);
    std::vector<int> delays;
    bool is_clear = !paths.empty();
    for (const path& each : paths)
        if (strongest[each.user] == nullptr) {
            strongest[each.user] = &each;
            delays.push_back(each.delay);
            is_clear = is_clear && profiles[each.user].is_clear();
        }
    const int prefix = d_shape.layout.cp_len;
    const window_range range = serving_most(delays, self.reach, expected)
                                   .value_or(window_range{ expected - prefix, expected + prefix });
    d_windows = self.profiles.antenna_delays();
    self.prefixes.measure(samples, d_antennas, d_windows, range.first, range.last);
    const auto [first, last] = least_leaking(range, paths, self.reach, self.prefixes.leakage());

    // Room to spare goes to both sides, unless paths may have been missed where they usually are.
    const bool stays = !is_clear && first <= 1 && last >= -1;
    const int margin = stays ? 0 : (last - first + 1) / 3;
    const int window = std::clamp(0, first + margin, last - margin);
    for (int& each : d_windows)
        each += window;
    for (int user = 0; user < d_shape.users; ++user)
        d_user_delays[user] = strongest[user] != nullptr ? strongest[user]->delay - window : 0;
}

void frame_timing::measure(const frame_samples& samples, const frame_samples& cleaned)
{
    std::fill(d_windows.begin(), d_windows.end(), 0);
    std::fill(d_user_delays.begin(), d_user_delays.end(), 0);
    measure_turns(cleaned, false);
    if (!d_search)
        return;
    place_windows(d_shape.is_grid() ? cleaned : samples, find_roughly(cleaned));
    measure_turns(cleaned, true);
    if (d_shape.is_grid())
        d_carriers[0] = d_search->prefixes.offset();
}

} // namespace gr::langevin
