// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/allocated/allocation_plan.h"

#include "receiver/plan_analysis.h"
#include "support/require.h"

#include <gnuradio/langevin/detector.h>

#include <cmath>
#include <numeric>
#include <set>

namespace gr::langevin {
namespace {

using kernels::lane_count;
using carrier_sets = std::vector<std::vector<int>>;

constexpr int max_fft_len = 1 << 16;
/// The prefix is not known: this share of the FFT is the longest in common use.
constexpr double prefix_share = 0.25;

template <typename T>
const T& cycled(const std::vector<T>& sets, std::size_t index)
{
    return sets[index % sets.size()];
}

carrier_sets bins_of(const char* name, carrier_sets sets, int size)
{
    require(!sets.empty(), name, " must hold at least one list of carriers");
    for (std::vector<int>& set : sets) {
        std::vector<bool> taken(size);
        for (int& carrier : set) {
            require_range(name, carrier, -size, size);
            const int bin = (carrier + size + size / 2) % size;
            require(!taken[bin], name, " has carrier ", carrier, " twice in one symbol");
            taken[bin] = true;
            carrier = bin;
        }
    }
    return sets;
}

void check_finite(const char* name, std::size_t user, const carrier_allocation::symbols& symbols)
{
    for (const auto& symbol : symbols)
        for (const std::complex<float> each : symbol)
            require(std::isfinite(std::norm(each)), name, " of user ", user, " hold ", each);
}

} // namespace

allocation_planner::allocation_planner(carrier_allocation allocation, int antennas)
    : d_given(std::move(allocation))
{
    require_range("fft_len", d_given.fft_len, 2, max_fft_len);
    require_range("antennas", antennas, 1, max_antennas);
    d_data_tones = bins_of("occupied_carriers", d_given.occupied_carriers, fft_len());
    d_pilot_tones = bins_of("pilot_carriers", d_given.pilot_carriers, fft_len());
    check_symbols();
    list_tones();
    check_overlaps();
    d_before.push_back(0);
    for (const std::vector<int>& set : d_data_tones) {
        require(!set.empty(), "list ", d_before.size() - 1, " of occupied_carriers is empty");
        d_before.push_back(d_before.back() + static_cast<std::int64_t>(set.size()));
    }

    d_shortest.users = static_cast<int>(d_given.sync_words.size());
    d_shortest.antennas = antennas;
    std::size_t sets = std::max(d_data_tones.size(), d_pilot_tones.size());
    for (const auto& symbols : d_given.pilot_symbols)
        sets = std::max(sets, symbols.size());
    const int rows = sync_words() + static_cast<int>(sets);
    d_shortest = elements(rows, std::vector<int>(users(), fft_len()));
    analyse_plan(d_shortest, prefix_share * fft_len());
}

void allocation_planner::check_symbols() const
{
    const std::size_t users = d_given.sync_words.size();
    require_range<std::size_t>("the number of users in sync_words", users, 1, max_users);
    require(d_given.pilot_symbols.size() == users,
            "sync_words is for ",
            users,
            " users, but pilot_symbols for ",
            d_given.pilot_symbols.size());
    for (std::size_t user = 0; user < users; ++user) {
        const auto& words = d_given.sync_words[user];
        require(words.size() == d_given.sync_words.front().size(),
                "user ",
                user,
                " has ",
                words.size(),
                " sync words, but user 0 has ",
                sync_words());
        for (const auto& word : words)
            require(static_cast<int>(word.size()) == fft_len(),
                    "a sync word of user ",
                    user,
                    " has ",
                    word.size(),
                    " values, but fft_len is ",
                    fft_len());
        const auto& pilots = d_given.pilot_symbols[user];
        require(!pilots.empty(), "pilot_symbols of user ", user, " must hold at least one list");
        for (std::size_t set = 0; set < std::lcm(pilots.size(), d_pilot_tones.size()); ++set)
            require(cycled(pilots, set).size() == cycled(d_pilot_tones, set).size(),
                    "in data symbol ",
                    set,
                    ", user ",
                    user,
                    " has ",
                    cycled(pilots, set).size(),
                    " pilot_symbols for ",
                    cycled(d_pilot_tones, set).size(),
                    " pilot_carriers");
        check_finite("sync_words", user, words);
        check_finite("pilot_symbols", user, pilots);
    }
}

void allocation_planner::list_tones()
{
    std::set<int> used;
    for (const carrier_sets* sets : { &d_data_tones, &d_pilot_tones })
        for (const std::vector<int>& set : *sets)
            used.insert(set.begin(), set.end());
    for (const auto& words : d_given.sync_words)
        for (const auto& word : words)
            for (int bin = 0; bin < fft_len(); ++bin)
                if (word[bin] != 0.0F)
                    used.insert(bin);
    d_bins.assign(used.begin(), used.end());
    for (carrier_sets* sets : { &d_data_tones, &d_pilot_tones })
        for (std::vector<int>& set : *sets)
            for (int& each : set)
                each = static_cast<int>(std::lower_bound(d_bins.begin(), d_bins.end(), each) -
                                        d_bins.begin());
}

void allocation_planner::check_overlaps() const
{
    for (std::size_t set = 0; set < std::lcm(d_data_tones.size(), d_pilot_tones.size()); ++set) {
        std::vector<bool> has_data(d_bins.size());
        for (const int tone : cycled(d_data_tones, set))
            has_data[tone] = true;
        for (const int tone : cycled(d_pilot_tones, set))
            require(!has_data[tone],
                    "in data symbol ",
                    set,
                    ", carrier ",
                    d_bins[tone] - fft_len() / 2,
                    " is both occupied and a pilot, so the allocator would overwrite its data");
    }
}

const std::vector<int>& allocation_planner::data_tones(int row) const
{
    return cycled(d_data_tones, row - sync_words());
}

std::int64_t allocation_planner::points_before(int row) const
{
    const int symbols = std::max(row - sync_words(), 0);
    const auto sets = static_cast<int>(d_data_tones.size());
    return symbols / sets * d_before.back() + d_before[symbols % sets];
}

void allocation_planner::check_length(std::int64_t rows) const
{
    require(rows > sync_words(),
            "it is too short: ",
            rows,
            " symbols leave no data after ",
            sync_words(),
            " sync words");
    // The frame is held with all its bins, and a wild length must not overflow the check.
    check_plan_size(d_shortest.antennas, users(), std::min<std::int64_t>(rows, INT32_MAX), 1);
    check_plan_size(d_shortest.antennas, 1, rows, fft_len());
    check_plan_size(1, users(), rows, d_shortest.tones());
}

frame_plan allocation_planner::elements(int rows, const std::vector<int>& fills) const
{
    frame_plan plan;
    plan.users = users();
    plan.antennas = d_shortest.antennas;
    plan.fft_size = fft_len();
    for (const int bin : d_bins)
        plan.frequencies.push_back(bin - fft_len() / 2);
    for (int row = 0; row < rows; ++row)
        plan.rows.push_back({ (row + 0.5) * (1 + prefix_share) * fft_len(), 1 });
    clear_elements(plan);

    const auto set_known = [&](int row, int tone, int user, std::complex<float> value) {
        plan.known.row(tone / lane_count, row)[user].set(tone % lane_count, value);
    };
    for (int user = 0; user < plan.users; ++user) {
        for (int row = 0; row < sync_words(); ++row)
            for (int tone = 0; tone < plan.tones(); ++tone)
                set_known(row, tone, user, d_given.sync_words[user][row][d_bins[tone]]);
        for (int row = sync_words(); row < rows; ++row) {
            const std::vector<int>& pilots = cycled(d_pilot_tones, row - sync_words());
            const auto& values = cycled(d_given.pilot_symbols[user], row - sync_words());
            for (std::size_t index = 0; index < pilots.size(); ++index)
                set_known(row, pilots[index], user, values[index]);

            const std::vector<int>& tones = data_tones(row);
            const int count =
                std::min(static_cast<int>(tones.size()), row + 1 < rows ? fft_len() : fills[user]);
            const std::int64_t first = points_before(row);
            for (int index = 0; index < count; ++index) {
                const int tone = tones[index];
                plan.data.row(tone / lane_count, row)[user] |= 1U << tone % lane_count;
                plan.positions[std::size_t{ 1 } * row * plan.tiles() * lane_count + tone] =
                    static_cast<std::int32_t>(first + index);
            }
            plan.num_positions = std::max(plan.num_positions, first + count);
        }
    }
    return plan;
}

frame_plan allocation_planner::plan(int rows, const std::vector<int>& fills) const
{
    frame_plan plan = elements(rows, fills);
    plan.reach = d_shortest.reach;
    plan.anchors = d_shortest.anchors;
    const auto is_cut = [&](frame_plan::stretch anchor) { return anchor.last > rows; };
    if (std::any_of(plan.anchors.begin(), plan.anchors.end(), is_cut))
        analyse_plan(plan, prefix_share * fft_len());
    return plan;
}

} // namespace gr::langevin
