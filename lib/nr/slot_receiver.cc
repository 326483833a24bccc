// SPDX-License-Identifier: GPL-3.0-or-later
#include "nr/slot_receiver.h"

#include "coding/decoding_loop.h"
#include "support/require.h"

namespace gr::langevin::nr {
namespace {

/// The receivers that are kept cover the carrier at most so many times.
constexpr int kept_carriers = 4;
constexpr std::size_t most_kept = 64;

} // namespace

slot_receiver::slot_receiver(const carrier& cell,
                             const detector_settings& detector,
                             int passes,
                             std::size_t harq_bytes,
                             double deadline_seconds)
    : d_settings{ cell, detector, passes },
      d_deadline(deadline_seconds),
      d_pool(detector.threads),
      d_store(harq_bytes),
      d_spaces(d_pool.size())
{
    require_range("antennas", detector.num_antennas, 1, max_antennas);
    check_passes(system_detector(for_one_pass(detector, passes)), passes);
}

std::vector<group_receiver*> slot_receiver::receivers_for(const std::vector<grant>& users,
                                                          const std::vector<grant_group>& groups)
{
    std::vector<group_receiver*> chosen;
    std::list<group_receiver> used;
    for (const grant_group& group : groups) {
        const auto found =
            std::find_if(d_receivers.begin(), d_receivers.end(), [&](const group_receiver& each) {
                return each.plan().has_pattern_of(users, group);
            });
        if (found == d_receivers.end())
            used.emplace_back(d_settings, d_pool);
        else
            used.splice(used.end(), d_receivers, found);
        chosen.push_back(&used.back());
    }
    int tones = 0;
    for (auto each = d_receivers.begin(); each != d_receivers.end(); ++each)
        if ((tones += each->plan().frame.tones()) > (kept_carriers - 1) * d_settings.cell.tones()) {
            d_receivers.erase(each, d_receivers.end());
            break;
        }
    while (d_receivers.size() > most_kept)
        d_receivers.pop_back();
    d_receivers.splice(d_receivers.begin(), used);
    return chosen;
}

std::vector<transport_block>
slot_receiver::decode(const std::complex<float>* grid, const std::vector<grant>& users, int slot)
{
    const deadline end(d_deadline);
    check(d_settings.cell, users, slot);
    const std::vector<grant_group> groups = group_grants(users);
    const std::vector<group_receiver*> receivers = receivers_for(users, groups);
    std::vector<transport_block> results(users.size());
    try {
        for (std::size_t i = 0; i < groups.size(); ++i)
            receivers[i]->plan_slot(users, groups[i], slot);
        for (group_receiver* each : receivers)
            each->take_soft_bits(d_store);
        // Every group has its first pass before any has a second.
        for (const auto step : { &group_receiver::begin, &group_receiver::go_on })
            d_pool.for_each(static_cast<std::int64_t>(groups.size()),
                            [&](std::int64_t i, int worker) {
                                d_spaces[worker].resize(d_pool.size());
                                (receivers[i]->*step)({ grid, end, d_spaces[worker] });
                            });
        for (std::size_t i = 0; i < groups.size(); ++i)
            for (std::size_t member = 0; member < groups[i].members.size(); ++member)
                results[groups[i].members[member]] = receivers[i]->finish(member, d_store);
    } catch (...) {
        d_receivers.clear(); // some may be half made
        throw;
    }
    return results;
}

} // namespace gr::langevin::nr
