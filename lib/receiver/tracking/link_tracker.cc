// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/tracking/link_tracker.h"

#include "receiver/tracking/carrier_leak.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace gr::langevin {
namespace {

/// The data may show the noise to be off by this share before the systems are formed anew.
constexpr double noise_tolerance = 0.1;
constexpr int most_noise_rounds = 3;
constexpr int most_follow_passes = 8;
/// The factorisation's prior suits gains within this factor of 1.
constexpr double level_tolerance = 1.3;
/// Refinement ends when a round changes the model by less than this share of the noise.
constexpr double settled_change = 0.06;
constexpr double large_change = 0.3;
/// Data this much noisier than the pilots foretold plainly came through another channel.
constexpr double plain_rise = 1.6;
/// As frame_beliefs::doubt measures it: about one symbol in a hundred is wrong.
constexpr double much_doubt = 0.03;
constexpr double deep_doubt = 0.2;
/// In squared half-spacings.
constexpr double stuck_distortion = 0.1;
constexpr double creeping_ratio = 0.97;

} // namespace

link_tracker::link_tracker(const frame_shape& shape,
                           const delay_models& models,
                           const std::vector<constellation>& constellations,
                           thread_pool& pool)
    : d_shape(shape),
      d_pool(pool),
      d_systems(shape, pool),
      d_beliefs(shape, constellations, d_systems),
      d_equalizer(d_systems, d_beliefs, pool),
      d_noise(d_systems, d_beliefs, d_equalizer, pool),
      d_gains(shape, d_beliefs, pool),
      d_channel(shape, models, d_systems, d_beliefs, d_equalizer, pool),
      d_antennas(shape, pool),
      d_clips(shape, pool),
      d_transmitters(pool.size())
{
    for (auto& model : d_transmitters)
        model = std::make_unique<transmitter_model>(shape);
}

void link_tracker::solve() { d_systems.solve(*d_grid, *d_link, d_beliefs.removed); }

bool link_tracker::is_crowded() const
{
    const int users = d_link->present_users();
    return d_shape.antennas - users < std::max(users, 8);
}

void link_tracker::settle_noise()
{
    for (int round = 0;; ++round) {
        solve();
        d_equalizer.run_linear();
        if (round == most_noise_rounds || d_link->present_users() == 0 ||
            !(d_noise.update(*d_grid, *d_link, noise_tolerance, false) > noise_tolerance))
            return;
    }
}

bool link_tracker::correct_users()
{
    bool changed = false;
    for (int user = 0; user < d_shape.users; ++user) {
        link_model::user& own = d_link->by_user[user];
        const bool silent = d_gains.of(user).is_silent;
        const auto level = static_cast<float>(d_gains.mean_level(user));
        if (!own.present || (!silent && level < level_tolerance && level > 1 / level_tolerance))
            continue;
        own.present = !silent;
        d_silent_users += silent ? 1 : 0;
        own.pilot_gain *= level;
        views::add_scaled(d_link->term(user), silent ? -1 : level - 1, d_link->term(user));
        changed = true;
    }
    return changed;
}

void link_tracker::follow_users(bool anchored, int least_passes)
{
    for (int pass = 1;
         (d_gains.follow(*d_link, anchored) || pass < least_passes) && pass < most_follow_passes;)
        ++pass;
}

void link_tracker::publish_distortion()
{
    const auto first = d_beliefs.distortion.begin();
    const bool any =
        std::any_of(first, first + d_shape.users, [](float power) { return power > 0; });
    d_systems.values.distortion.assign(first, first + (any ? d_shape.users : 0));
}

void link_tracker::start(resource_grid& grid, link_model& link)
{
    d_grid = &grid;
    d_link = &link;
    d_anchored = true;
    d_silent_users = 0;
    d_gains.commit(false);
    d_compression.assign(d_shape.users, 0);
    d_antennas.reset();
    for (int user = 0; user < d_shape.users; ++user)
        if (const float scale = d_beliefs.alphabets[user].scale; scale != 1) {
            link.by_user[user].pilot_gain = scale;
            views::add_scaled(link.term(user), scale - 1, link.term(user));
        }
    for (int attempt = 0;; ++attempt) {
        d_systems.plan(grid, link);
        d_beliefs.reset(grid, link);
        settle_noise();
        if (is_crowded() && link.present_users() <= link.antennas)
            d_equalizer.separate_known_tones();
        d_gains.reset();
        d_gains.acquire(grid, d_systems.values.present);
        if (attempt == 3 || !correct_users())
            break;
    }
    bool blind = false;
    for (int user = 0; user < d_shape.users; ++user)
        blind |= d_gains.of(user).is_blind;
    follow_users(true, blind ? 3 : 1);
    // A linear equaliser leaves so much crosstalk there that the gains would be biased.
    if (is_crowded() && d_beliefs.doubt() > much_doubt) {
        d_equalizer.run_soft(true);
        follow_users(true, 2);
    }
    publish_distortion();
    // Doubtful decisions can make any pilot look stale, so that takes a sign that needs none.
    const double rise = link.noise_rise();
    const bool hint =
        rise > 1 + noise_tolerance || link.noise.rank() > 0 || !d_systems.values.distortion.empty();
    using movement = channel_tracker::movement;
    d_channel.reset(rise > plain_rise ? movement::likely
                                      : (hint ? movement::possible : movement::none));
}

double link_tracker::fit_transmitters()
{
    const bool all = is_crowded(); // distortion may then have passed for noise
    d_chosen.assign(d_shape.users, 0);
    for (int user = 0; user < d_shape.users; ++user) {
        if (!d_link->by_user[user].present)
            continue;
        const bool leaks =
            d_shape.dc_tone() >= 0 && uncover_leak(d_beliefs, d_shape.dc_tone(), user);
        d_chosen[user] =
            all || leaks || d_beliefs.distortion[user] > 0 || d_compression[user] > 0 ? 1 : 0;
    }
    if (std::count(d_chosen.begin(), d_chosen.end(), 1) == 0)
        return 0;
    d_beliefs.bend.resize(d_beliefs.seen.size());
    d_previous = d_compression;
    d_pool.for_each(d_shape.users, [&](std::int64_t index, int worker) {
        const int user = static_cast<int>(index);
        const float delay = d_grid->user_delay[user];
        if (d_chosen[user] != 0)
            d_compression[user] = d_transmitters[worker]->fit(
                d_beliefs, user, std::abs(delay) < 1e6F ? static_cast<int>(delay) : 0);
    });
    if (std::all_of(
            d_compression.begin(), d_compression.end(), [](float power) { return power == 0; }))
        d_beliefs.bend.clear();
    double change = 0;
    for (int user = 0; user < d_shape.users; ++user) {
        const std::size_t middle =
            d_beliefs.index(d_beliefs.tones / 2, d_beliefs.symbols / 2, user);
        change = std::max<double>(change,
                                  std::abs(d_compression[user] - d_previous[user]) /
                                      (d_beliefs.seen_var[middle] + d_beliefs.distortion[user]));
    }
    return change;
}

/// Without a pilot that holds, decisions can lock a user to a channel that is wrong in a part of
/// the band. Now that the others are known, its pilot is a better start than it was.
bool link_tracker::retry_stuck_users()
{
    d_chosen.assign(d_shape.users, 0);
    for (int user = 0; user < d_shape.users && d_channel.has_moved(); ++user) {
        const link_model::user& own = d_link->by_user[user];
        const double unit = d_beliefs.alphabets[user].shape.unit();
        if (!own.present || !d_link->is_smooth ||
            d_beliefs.distortion[user] < stuck_distortion * unit * unit)
            continue;
        d_chosen[user] = 1;
        own.pilot_filter.apply(d_grid->pilot(user), d_link->term(user), d_work);
        views::add_scaled(d_link->term(user), own.pilot_gain - 1, d_link->term(user));
        for (int order = 1; order < d_link->orders; ++order)
            views::set_zero(d_link->term(order * d_shape.users + user));
    }
    if (std::count(d_chosen.begin(), d_chosen.end(), 1) == 0)
        return false;
    remove_bend(true);
    d_equalizer.run_linear();
    d_gains.acquire(*d_grid, d_chosen);
    return true;
}

void link_tracker::remove_bend(bool resolve)
{
    const bool unbent = d_beliefs.bend.empty() && d_beliefs.removed.empty();
    if (!unbent) {
        d_beliefs.removed.resize(d_beliefs.seen.size());
        d_change.resize(d_beliefs.seen.size());
        for (std::size_t at = 0; at < d_change.size(); ++at) {
            const sample now =
                d_beliefs.bend.empty() ? 0 : d_beliefs.gains[at] * d_beliefs.bend[at];
            d_change[at] = now - std::exchange(d_beliefs.removed[at], now);
        }
    }
    if (resolve)
        solve();
    else if (!unbent)
        d_systems.subtract(d_change);
}

int link_tracker::refine(int most)
{
    if (most == 0 || d_link->present_users() == 0)
        return 0;
    double done = 0;
    bool retried = false;
    double doubt = std::numeric_limits<double>::infinity();
    for (double change = 1;;) {
        d_gains.commit(done < most && change > large_change);
        d_equalizer.run_soft(is_crowded());
        follow_users(d_anchored, 1);
        const double bent = fit_transmitters();
        if (bent > settled_change) {
            follow_users(d_anchored, 1);
            fit_transmitters();
            follow_users(d_anchored, 1);
        }
        // Among many doubtful symbols the steps are small, but they add up.
        const double before = std::exchange(doubt, d_beliefs.doubt());
        const bool creeps = doubt > much_doubt && doubt < creeping_ratio * before;
        if (!retried && done + 1 < most && doubt < much_doubt * 3 && retry_stuck_users()) {
            retried = true;
            change = 1;
            continue;
        }
        if (done >= most || (change + bent < settled_change && !creeps))
            break;
        // Wrong decisions leave less over than the truth would, so do without them if possible.
        const bool had_moved = d_channel.has_moved();
        const bool needs_decisions = had_moved || is_crowded();
        d_equalizer.use_decisions(needs_decisions);
        const double noise =
            d_noise.update(*d_grid, *d_link, 0.02, needs_decisions && doubt > much_doubt);
        d_equalizer.use_decisions(true);
        change = had_moved ? d_antennas.update(*d_grid, *d_link, d_channel) : 0;
        change += d_clips.update(*d_grid, *d_link, d_channel);
        change += d_channel.update(*d_grid, *d_link, doubt) + noise * noise;
        change += d_channel.has_moved() && !had_moved ? 1 : 0;
        d_anchored = false;
        d_systems.plan(*d_grid, *d_link, d_channel.pieces(*d_link));
        remove_bend(true);
        // Decisions under a stale pilot are mostly wrong at first, and so the start is slow.
        done += d_channel.has_moved() && doubt > deep_doubt ? 0.5 : 1;
    }
    remove_bend(false);
    publish_distortion();
    return std::min(most, static_cast<int>(std::ceil(done)));
}

void link_tracker::learn(const sample* points, const std::uint8_t* known)
{
    const std::vector<std::int64_t>& positions = d_systems.values.positions;
    const std::size_t users = d_shape.users;
    for (std::size_t vector = 0; vector < positions.size(); ++vector)
        for (std::size_t user = 0; user < users && positions[vector] >= 0; ++user)
            if (const std::size_t from = positions[vector] * users + user;
                known[from] != 0 && d_link->by_user[user].present) {
                d_beliefs.known[vector * users + user] = 1;
                d_beliefs.mean[vector * users + user] = points[from];
            }
}

void link_tracker::write_equalized(sample* points)
{
    d_equalizer.run_linear();
    const std::vector<std::int64_t>& positions = d_systems.values.positions;
    const std::size_t users = d_shape.users;
    std::fill_n(points, d_systems.values.num_positions * users, sample());
    for (std::size_t vector = 0; vector < positions.size(); ++vector)
        for (std::size_t user = 0; user < users && positions[vector] >= 0; ++user) {
            const std::size_t at = vector * users + user;
            const sample sent =
                d_beliefs.seen[at] - (d_beliefs.removed.empty() ? 0 : d_beliefs.removed[at]);
            const sample gain = d_beliefs.gains[at];
            points[positions[vector] * users + user] =
                sent * std::conj(gain) * (d_beliefs.alphabets[user].scale / std::norm(gain));
        }
}

} // namespace gr::langevin
