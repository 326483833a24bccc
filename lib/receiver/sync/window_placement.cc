// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/window_placement.h"

#include <algorithm>
#include <cstdlib>

namespace gr::langevin {

arrival consensus(std::vector<arrival>& votes)
{
    votes.erase(std::remove_if(
                    votes.begin(), votes.end(), [](arrival vote) { return !(vote.quality > 0); }),
                votes.end());
    std::sort(votes.begin(), votes.end(), [](arrival a, arrival b) { return a.delay < b.delay; });
    float total = 0;
    for (const arrival vote : votes)
        total += vote.quality;
    float below = 0;
    for (const arrival vote : votes) {
        below += vote.quality;
        if (2 * below >= total)
            return { vote.delay, total };
    }
    return {};
}

window_placer::window_placer(int users, int antennas, int guard_len)
    : d_guard_len(guard_len),
      d_by_user(users),
      d_by_antenna(antennas),
      d_plan{ std::vector<int>(antennas), std::vector<int>(users) }
{
}

void window_placer::solve_side(const std::vector<arrival>& arrivals,
                               std::vector<arrival>& delays,
                               std::size_t step,
                               const std::vector<arrival>& others,
                               std::size_t other_step)
{
    for (std::size_t index = 0; index < delays.size(); ++index) {
        d_votes.clear();
        for (std::size_t other = 0; other < others.size(); ++other) {
            const arrival vote = arrivals[index * step + other * other_step];
            if (vote.quality > 0 && others[other].quality > 0)
                d_votes.push_back({ vote.delay - others[other].delay, vote.quality });
        }
        delays[index] = consensus(d_votes);
    }
}

int window_placer::best_offset()
{
    d_votes = d_by_user;
    const int typical = consensus(d_votes).delay;
    std::sort(d_votes.begin(), d_votes.end(), [&](arrival a, arrival b) {
        return std::abs(a.delay - typical) < std::abs(b.delay - typical);
    });
    int earliest = typical;
    int latest = typical;
    for (const arrival user : d_votes)
        if (std::max(latest, user.delay) - std::min(earliest, user.delay) <= d_guard_len) {
            earliest = std::min(earliest, user.delay);
            latest = std::max(latest, user.delay);
        }
    // Echoes follow the strongest path for longer than filters ring before it.
    return earliest - (d_guard_len - (latest - earliest) + 1) / 3;
}

void window_placer::place(const std::vector<arrival>& arrivals)
{
    // A delay is the sum of the user's and the antenna's; alternating medians separate the two.
    const std::size_t antennas = d_by_antenna.size();
    const auto solve_users = [&] { solve_side(arrivals, d_by_user, antennas, d_by_antenna, 1); };
    std::fill(d_by_antenna.begin(), d_by_antenna.end(), arrival{ 0, 1 });
    solve_users();
    // The user who was heard best sets the origin.
    const auto best = std::max_element(d_by_user.begin(),
                                       d_by_user.end(),
                                       [](arrival a, arrival b) { return a.quality < b.quality; }) -
                      d_by_user.begin();
    std::copy_n(&arrivals[best * antennas], antennas, d_by_antenna.begin());
    for (int round = 0; round < 2; ++round) {
        solve_users();
        solve_side(arrivals, d_by_antenna, 1, d_by_user, antennas);
    }

    // Fading alone moves the strongest path a little. Antennas that keep one window share one
    // delay profile, which makes the channel estimate better.
    d_votes = d_by_antenna;
    const int typical = consensus(d_votes).delay;
    for (arrival& antenna : d_by_antenna)
        if (antenna.quality == 0 || std::abs(antenna.delay - typical) <= d_guard_len / 8)
            antenna.delay = typical;
    solve_users();

    const int offset = best_offset();
    for (std::size_t antenna = 0; antenna < antennas; ++antenna)
        d_plan.windows[antenna] = d_by_antenna[antenna].delay + offset;
    for (std::size_t user = 0; user < d_by_user.size(); ++user)
        d_plan.user_delays[user] = d_by_user[user].quality > 0 ? d_by_user[user].delay - offset : 0;
}

} // namespace gr::langevin
