// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/system_builder.h"

#include "support/require.h"

#include <algorithm>
#include <limits>

namespace gr::langevin {
namespace {

constexpr int max_refinements = 100;
/// In a multiplied-out system an absent user has a clean channel of its own, which costs a
/// detector no search.
constexpr float absent_gain = 1000;

std::vector<constellation> one_each(std::vector<constellation> given, int users)
{
    require(given.size() == 1 || static_cast<int>(given.size()) == users,
            "there are ",
            given.size(),
            " modulations for ",
            users,
            " users");
    given.resize(users, constellation(given.front()));
    return given;
}

} // namespace

void check_refinements(int refinements)
{
    require_range("refinements", refinements, 0, max_refinements);
}

system_builder::system_builder(const frame_shape& shape,
                               const std::vector<constellation>& constellations,
                               thread_pool& pool)
    : d_shape(shape),
      d_pool(pool),
      d_constellations(one_each(constellations, shape.users)),
      d_models(shape),
      d_link(shape),
      d_pilots(shape, d_models, pool),
      d_tracker(shape, d_models, d_constellations, pool)
{
}

void system_builder::read_pilots(resource_grid& grid)
{
    d_grid = &grid;
    d_pilots.estimate(grid, d_link);
}

void system_builder::track(int refinements)
{
    d_tracker.start(*d_grid, d_link);
    d_refinements = d_tracker.refine(refinements);
}

void system_builder::learn(const sample* points, const std::uint8_t* known, int refinements)
{
    d_tracker.learn(points, known);
    d_refinements += d_tracker.refine(refinements);
}

/// An antenna that has only lost all its data is not used either, but those are lost packets.
bool system_builder::is_dead(int antenna) const
{
    const auto has_any = [&](const std::vector<float>& energies) {
        for (std::size_t at = antenna; at < energies.size(); at += d_shape.antennas)
            if (energies[at] > 0)
                return true;
        return false;
    };
    return d_link.noise.variances[antenna] == 0 &&
           (has_any(d_grid->energies) || !has_any(d_grid->pilot_energies));
}

int system_builder::count_lost_packets()
{
    const int antennas = d_shape.antennas;
    d_lost.assign(static_cast<std::size_t>(d_shape.slots) * antennas, 0);
    const auto mark = [&](int slot, const std::uint8_t* heard) {
        for (int antenna = 0; antenna < antennas; ++antenna)
            if (heard[antenna] == 0 && !is_dead(antenna))
                d_lost[static_cast<std::size_t>(slot) * antennas + antenna] = 1;
    };
    for (int user = 0; user < d_shape.users; ++user)
        mark(d_shape.layout.pilots[user].slot, d_grid->heard_from(user));
    for (int symbol = 0; symbol < d_grid->symbols; ++symbol)
        mark(d_shape.pattern.symbols()[symbol].where.slot, d_grid->heard_in(symbol));
    return static_cast<int>(std::count(d_lost.begin(), d_lost.end(), 1));
}

void system_builder::describe(frame_report& report)
{
    const bool has_users = d_link.present_users() > 0;
    report.valid.assign(d_shape.users, 0);
    for (auto* values : { &report.distortion, &report.compression, &report.carrier_offset })
        values->assign(d_shape.users, 0);
    for (int user = 0; user < d_shape.users; ++user)
        if (d_link.by_user[user].present) {
            report.valid[user] = 1;
            report.distortion[user] = d_tracker.beliefs().distortion[user];
            report.compression[user] = d_tracker.compression(user);
            report.carrier_offset[user] =
                static_cast<float>(d_tracker.gains().carrier_offset(user));
        }
    report.noise_var.assign(d_shape.antennas, 0);
    report.dropped_antennas = 0;
    for (int antenna = 0; antenna < d_shape.antennas && has_users; ++antenna) {
        report.noise_var[antenna] =
            std::min(d_link.noise.total(antenna), std::numeric_limits<float>::max());
        report.dropped_antennas += is_dead(antenna) ? 1 : 0;
    }
    report.delay = d_grid->user_delay;
    report.timing = d_grid->timing;
    report.refinements = d_refinements;
    report.lost_packets = has_users ? count_lost_packets() : 0;
    report.clipped_samples = has_users ? d_grid->clipped_samples : 0;
}

void system_builder::write_channel(sample* channel) const
{
    const std::size_t users = d_shape.users;
    for (int k = 0; k < d_link.tones; ++k) {
        const int subcarrier = d_shape.tones[k].data_index;
        for (int antenna = 0; antenna < d_shape.antennas && subcarrier >= 0; ++antenna)
            for (int user = 0; user < d_shape.users; ++user)
                channel[(static_cast<std::size_t>(subcarrier) * d_shape.antennas + antenna) *
                            users +
                        user] = d_link.at_tone(k)(antenna, user) / d_link.by_user[user].pilot_gain;
    }
}

void system_builder::write_vectors(sample* channels, sample* received) const
{
    const langevin::systems& all = d_tracker.systems().values;
    const std::size_t users = d_shape.users;
    const std::size_t square = users * users;
    std::fill_n(channels, all.num_positions * square, sample());
    std::fill_n(received, all.num_positions * users, sample());
    d_pool.for_each(all.num_blocks(), [&](std::int64_t block, int) {
        const std::size_t first = all.first_vector[block];
        const std::size_t count = all.first_vector[block + 1] - first;
        if (*std::max_element(&all.positions[first], &all.positions[first] + count) < 0)
            return;
        std::vector<sample> gram(&all.gram[block * square], &all.gram[block * square] + square);
        std::vector<sample> matched(&all.matched[first * users],
                                    &all.matched[first * users] + count * users);
        if (!all.distortion.empty()) {
            inversion_space space;
            whiten_distortion(gram.data(),
                              matched.data(),
                              d_shape.users,
                              static_cast<int>(count),
                              all.distortion.data(),
                              space);
        }
        std::vector<sample> root(square);
        std::vector<sample> white(matched.size());
        square_system(gram.data(),
                      matched.data(),
                      d_shape.users,
                      static_cast<int>(count),
                      root.data(),
                      white.data());
        for (std::size_t vector = first; vector < first + count; ++vector) {
            if (all.positions[vector] < 0)
                continue;
            sample* const channel = channels + all.positions[vector] * square;
            sample* const values = received + all.positions[vector] * users;
            std::copy_n(&white[(vector - first) * users], users, values);
            for (std::size_t user = 0; user < users; ++user) {
                const sample gain =
                    all.gains[vector * users + user] / d_constellations[user].scale();
                for (std::size_t row = 0; row < users; ++row)
                    channel[row * users + user] = root[row * users + user] * gain;
            }
            for (std::size_t user = 0; user < users; ++user)
                if (all.present[user] == 0) {
                    channel[user * users + user] = absent_gain;
                    values[user] = absent_gain * d_constellations[user].points()[0];
                }
        }
    });
}

} // namespace gr::langevin
