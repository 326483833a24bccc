// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/window_placement.h"

#include <algorithm>
#include <cstdlib>

namespace gr::langevin {

arrival consensus(std::vector<arrival> votes)
{
    std::sort(votes.begin(), votes.end(), [](arrival a, arrival b) { return a.delay < b.delay; });
    float total = 0;
    for (const arrival vote : votes)
        total += vote.quality;
    float below = 0;
    for (const arrival vote : votes) {
        below += vote.quality;
        if (vote.quality > 0 && 2 * below >= total)
            return { vote.delay, total };
    }
    return {};
}

namespace {

/// Each of `count` users' (or antennas') delay, given the `others`. The steps index `arrivals`.
std::vector<arrival> solve_side(const std::vector<arrival>& arrivals,
                                std::size_t count,
                                std::size_t step,
                                const std::vector<arrival>& others,
                                std::size_t other_step)
{
    std::vector<arrival> delays(count);
    std::vector<arrival> votes(others.size());
    for (std::size_t index = 0; index < count; ++index) {
        for (std::size_t other = 0; other < others.size(); ++other) {
            votes[other] = arrivals[index * step + other * other_step];
            votes[other].delay -= others[other].delay;
            if (others[other].quality == 0)
                votes[other].quality = 0;
        }
        delays[index] = consensus(votes);
    }
    return delays;
}

/// The window offset that serves the most users.
int offset_for(std::vector<arrival> users, int guard_len)
{
    const int typical = consensus(users).delay;
    std::sort(users.begin(), users.end(), [&](arrival a, arrival b) {
        return std::abs(a.delay - typical) < std::abs(b.delay - typical);
    });
    int earliest = typical;
    int latest = typical;
    for (const arrival user : users) {
        if (user.quality > 0 &&
            std::max(latest, user.delay) - std::min(earliest, user.delay) <= guard_len) {
            earliest = std::min(earliest, user.delay);
            latest = std::max(latest, user.delay);
        }
    }
    // Echoes follow the strongest path for longer than filters ring before it.
    return earliest - (guard_len - (latest - earliest) + 1) / 3;
}

} // namespace

window_plan place_windows(const std::vector<arrival>& arrivals, int antennas, int guard_len)
{
    // A delay is the sum of the user's and the antenna's; alternating medians separate the two.
    const std::size_t num_users = arrivals.size() / antennas;
    // The user who was heard best sets the origin.
    std::vector<arrival> by_user =
        solve_side(arrivals, num_users, antennas, std::vector<arrival>(antennas, { 0, 1 }), 1);
    const auto best = std::max_element(by_user.begin(),
                                       by_user.end(),
                                       [](arrival a, arrival b) { return a.quality < b.quality; }) -
                      by_user.begin();
    std::vector<arrival> by_antenna(arrivals.begin() + best * antennas,
                                    arrivals.begin() + (best + 1) * antennas);
    for (int round = 0; round < 2; ++round) {
        by_user = solve_side(arrivals, num_users, antennas, by_antenna, 1);
        by_antenna = solve_side(arrivals, antennas, 1, by_user, antennas);
    }

    // Fading alone moves the strongest path a little. Antennas that keep one window share one
    // delay profile, which makes the channel estimate better.
    const int typical = consensus(by_antenna).delay;
    for (arrival& antenna : by_antenna)
        if (antenna.quality == 0 || std::abs(antenna.delay - typical) <= guard_len / 8)
            antenna.delay = typical;
    by_user = solve_side(arrivals, num_users, antennas, by_antenna, 1);
    const int offset = offset_for(by_user, guard_len);
    window_plan plan;
    for (const arrival antenna : by_antenna)
        plan.windows.push_back(antenna.delay + offset);
    for (const arrival user : by_user)
        plan.user_delays.push_back(user.quality > 0 ? user.delay - offset : 0);
    return plan;
}

} // namespace gr::langevin
