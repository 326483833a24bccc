// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/model/link_outputs.h"

#include <algorithm>
#include <limits>

namespace gr::langevin {
namespace {

using kernels::lane_count;
using value = std::complex<float>;

/// In a multiplied-out system an absent user has a clean channel of its own, which costs a
/// detector no search.
constexpr float absent_gain = 1000;

} // namespace

bool is_dead(const link_estimator& link, int antenna)
{
    const link_frame frame = link.frame();
    bool heard_any = false;
    for (std::size_t at = antenna; at < frame.grid.heard.size(); at += frame.plan.antennas)
        heard_any |= frame.grid.heard[at] != 0;
    return link.state().noise.variances[antenna] == 0 &&
           (link.state().antennas.scales[antenna] > 0 || !heard_any);
}

void describe_link(const link_estimator& link, frame_report& report)
{
    const link_frame frame = link.frame();
    const link_state& state = link.state();
    report.valid = link.lanes().present();
    const bool has_users = std::count(report.valid.begin(), report.valid.end(), 1) > 0;
    for (auto* values : { &report.distortion, &report.compression, &report.carrier_offset })
        values->assign(frame.plan.users, 0);
    for (int user = 0; user < frame.plan.users; ++user)
        if (report.valid[user] != 0) {
            report.distortion[user] = state.transmitters[user].distortion;
            report.compression[user] = state.transmitters[user].compression;
            report.carrier_offset[user] = static_cast<float>(state.gains[user].phase.slope /
                                                             (2 * M_PI * frame.plan.fft_size));
        }
    report.noise_var.assign(frame.plan.antennas, 0);
    report.dropped_antennas = 0;
    for (int antenna = 0; antenna < frame.plan.antennas && has_users; ++antenna) {
        const double scale = state.antennas.scales[antenna];
        if (scale > 0)
            report.noise_var[antenna] = static_cast<float>(std::min<double>(
                state.noise.total(antenna) / (scale * scale), std::numeric_limits<float>::max()));
        report.dropped_antennas += is_dead(link, antenna) ? 1 : 0;
    }
    report.delay = frame.grid.delay;
    report.timing = frame.grid.timing;
    report.refinements = link.rounds();
    report.clipped_samples = has_users ? frame.grid.clipped_samples : 0;
}

void write_equalized(link_estimator& link, value* points)
{
    const prepared_systems& prepared = link.prepared();
    const systems& all = prepared.source();
    const std::int64_t users = all.num_users;
    std::fill_n(points, all.num_positions * users, value());
    link.frame().pool.for_each(all.num_blocks(), [&](std::int64_t block, int) {
        for (std::int64_t user = 0; user < users; ++user) {
            const float kept = 1 - prepared.covariance(block)[user * (users + 1)].real();
            for (std::int64_t vector = all.first_vector[block];
                 kept > least_noise && vector < all.first_vector[block + 1];
                 ++vector)
                points[all.positions[vector] * users + user] =
                    prepared.mean(vector)[user] / all.gains[vector * users + user] *
                    (link.constellations()[user].scale() / kept);
        }
    });
}

void write_channel(const link_estimator& link, std::int64_t count, value* channel)
{
    const link_frame frame = link.frame();
    const frame_plan& plan = frame.plan;
    const link_state& state = link.state();
    const std::size_t padded = std::size_t{ 1 } * plan.tiles() * lane_count;
    for (std::size_t at = 0; at < plan.positions.size(); ++at) {
        const std::int64_t position = plan.positions[at];
        if (position < 0 || position >= count)
            continue;
        const auto tile = static_cast<int>(at % padded / lane_count);
        const auto lane = static_cast<int>(at % lane_count);
        for (int user = 0; user < plan.users; ++user) {
            const value gain =
                state.elements.gain.row(tile, frame.outline.users[user].middle_row)[user].get(
                    lane) /
                link.constellations()[user].scale();
            for (int antenna = 0; antenna < plan.antennas; ++antenna)
                channel[(position * plan.antennas + antenna) * plan.users + user] =
                    state.noise.variances[antenna] > 0 && link.lanes().present()[user] != 0
                        ? gain * state.channel.terms[0].row(tile, user)[antenna].get(lane) /
                              state.antennas.scales[antenna]
                        : 0;
        }
    }
}

void write_vectors(link_estimator& link, value* channels, value* received)
{
    const systems& all = link.blocks();
    const std::vector<constellation>& constellations = link.constellations();
    const std::size_t users = all.num_users;
    const std::size_t square = users * users;
    std::fill_n(channels, all.num_positions * square, value());
    std::fill_n(received, all.num_positions * users, value());
    link.frame().pool.for_each(all.num_blocks(), [&](std::int64_t block, int) {
        const std::size_t first = all.first_vector[block];
        const std::size_t count = all.first_vector[block + 1] - first;
        std::vector<value> root(square);
        std::vector<value> white(count * users);
        square_system(&all.gram[block * square],
                      &all.matched[first * users],
                      all.num_users,
                      static_cast<int>(count),
                      root.data(),
                      white.data());
        for (std::size_t vector = first; vector < first + count; ++vector) {
            value* const channel = channels + all.positions[vector] * square;
            value* const values = received + all.positions[vector] * users;
            std::copy_n(&white[(vector - first) * users], users, values);
            for (std::size_t user = 0; user < users; ++user) {
                const value gain = all.gains[vector * users + user] / constellations[user].scale();
                for (std::size_t row = 0; row < users; ++row)
                    channel[row * users + user] = root[row * users + user] * gain;
            }
            for (std::size_t user = 0; user < users; ++user)
                if (all.present[user] == 0) {
                    channel[user * users + user] = absent_gain;
                    values[user] = absent_gain * constellations[user].points()[0];
                }
        }
    });
}

} // namespace gr::langevin
