// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/waiting_tags.h"

#include <algorithm>
#include <map>

namespace gr::langevin {
namespace {

constexpr std::size_t most_tags = 1024;

} // namespace

void waiting_tags::add(const tag_t& tag)
{
    d_tags.push_back(tag);
    if (d_tags.size() <= most_tags)
        return;
    std::map<const void*, std::size_t> counts;
    for (const tag_t& each : d_tags)
        counts[each.key.get()]++;
    const auto [key, count] =
        *std::max_element(counts.begin(), counts.end(), [](const auto& a, const auto& b) {
            return a.second < b.second;
        });
    // Half at once, so that a flood of tags does not pay for counting each time.
    std::size_t surplus = (count + 1) / 2;
    for (const tag_t& each : take())
        if (each.key.get() == key && surplus > 0)
            surplus--;
        else
            d_tags.push_back(each);
}

} // namespace gr::langevin
