// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/work_budget.h"

#include "detect/langevin/cascade.h"

#include <algorithm>
#include <tuple>
#include <unordered_map>

namespace gr::langevin {

std::vector<std::size_t>
choose_next_rounds(std::vector<waiting_vector>& waiting, const schedule& plan, std::int64_t steps)
{
    const auto rank = [](const waiting_vector& entry) {
        const float difficulty =
            std::isnan(entry.search.difficulty) ? 0.0F : entry.search.difficulty;
        return std::make_tuple(-difficulty, entry.channel, entry.search.vector);
    };
    std::sort(waiting.begin(), waiting.end(), [&](const auto& a, const auto& b) {
        return rank(a) < rank(b);
    });

    auto chosen_end = waiting.begin();
    for (auto entry = waiting.begin(); entry != waiting.end(); ++entry) {
        const std::int64_t cost = round_cost(plan, entry->search.rounds);
        if (cost <= steps) {
            steps -= cost;
            std::iter_swap(chosen_end++, entry);
        }
    }
    // A channel takes the place of its hardest vector, in case the time runs out.
    std::unordered_map<std::int64_t, std::size_t> places;
    for (auto entry = waiting.begin(); entry != chosen_end; ++entry)
        places.emplace(entry->channel, places.size());
    std::stable_sort(waiting.begin(), chosen_end, [&](const auto& a, const auto& b) {
        return places[a.channel] < places[b.channel];
    });

    const auto chosen = static_cast<std::size_t>(chosen_end - waiting.begin());
    std::vector<std::size_t> bounds;
    for (std::size_t i = 0; i <= chosen; ++i)
        if (i == 0 || i == chosen || waiting[i].channel != waiting[i - 1].channel)
            bounds.push_back(i);
    return bounds;
}

} // namespace gr::langevin
