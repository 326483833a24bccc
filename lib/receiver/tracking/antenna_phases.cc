// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/tracking/antenna_phases.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

constexpr int num_parts = 4;
/// Standard deviations by which the phases must exceed their own noise.
constexpr double significant = 5;

} // namespace

antenna_phases::antenna_phases(const frame_shape& shape, thread_pool& pool)
    : d_shape(shape), d_pool(pool), d_parts(num_parts)
{
}

void antenna_phases::reset() { d_phases.clear(); }

/// The slope and the curvature of the whitened residual's energy, against each phase.
void antenna_phases::measure(resource_grid& grid,
                             const link_model& link,
                             const channel_tracker& channel)
{
    d_whitening.prepare(link.noise);
    d_pool.for_each(num_parts, [&](std::int64_t index, int) {
        part& own = d_parts[index];
        own.scores.assign(grid.heard.size(), 0);
        own.energies.assign(grid.heard.size(), 0);
        for (int k = static_cast<int>(index); k < grid.tones; k += num_parts) {
            channel.residual(grid, link, k, own.sent, own.left);
            d_whitening.weigh(own.left, own.weighed.shape(grid.antennas, grid.symbols), own.work);
            for (int s = 0; s < grid.symbols; ++s) {
                const sample* received = grid.tone(k).column(s);
                const sample* left = own.weighed.column(s);
                const std::size_t first = static_cast<std::size_t>(s) * grid.antennas;
                for (int r = 0; r < grid.antennas; ++r) {
                    own.scores[first + r] +=
                        left[r].imag() * received[r].real() - left[r].real() * received[r].imag();
                    own.energies[first + r] += std::norm(received[r]);
                }
            }
        }
    });
    part& all = d_parts[0];
    for (int index = 1; index < num_parts; ++index)
        for (std::size_t at = 0; at < all.scores.size(); ++at) {
            all.scores[at] += d_parts[index].scores[at];
            all.energies[at] += d_parts[index].energies[at];
        }
}

double
antenna_phases::update(resource_grid& grid, const link_model& link, const channel_tracker& channel)
{
    measure(grid, link, channel);
    const part& sums = d_parts[0];
    const std::size_t antennas = grid.antennas;
    const auto information = [&](std::size_t at) {
        const double value =
            1.0 * sums.energies[at] * d_whitening.precision(static_cast<int>(at % antennas));
        return std::isfinite(value + sums.scores[at]) ? value : 0;
    };
    double misfit = 0;
    double count = 0;
    for (std::size_t at = 0; at < sums.scores.size(); ++at)
        if (information(at) > 0) {
            misfit += 2 * sums.scores[at] / information(at) * sums.scores[at];
            ++count;
        }
    if (d_phases.empty() && !(misfit > count + significant * std::sqrt(2 * count)))
        return 0;

    d_phases.resize(sums.scores.size());
    d_turns.resize(sums.scores.size());
    double change = 0;
    for (std::size_t antenna = 0; antenna < antennas; ++antenna) {
        d_readings.clear();
        for (std::size_t s = 0, at = antenna; at < d_phases.size(); ++s, at += antennas) {
            const double weight = information(at);
            d_readings.push_back(
                { static_cast<double>(d_shape.time_of(d_shape.pattern.symbols()[s].where)),
                  d_phases[at] + (weight > 0 ? std::clamp(sums.scores[at] / weight, -1.0, 1.0) : 0),
                  0.5 / std::max(weight, 1e-6) });
        }
        d_smoother.smooth(d_readings, 0, d_course);
        for (std::size_t s = 0, at = antenna; at < d_phases.size(); ++s, at += antennas) {
            const double turn = d_course[s] - d_phases[at];
            d_phases[at] = d_course[s];
            d_turns[at] = sample(std::polar(1.0, -turn));
            change += turn * turn * information(at);
        }
    }
    d_pool.for_each(grid.symbols, [&](std::int64_t s, int) {
        const views::view values = grid.symbol(static_cast<int>(s));
        for (int k = 0; k < grid.tones; ++k)
            volk_32fc_x2_multiply_32fc(
                values.column(k), values.column(k), &d_turns[s * antennas], grid.antennas);
    });
    for (clip& each : grid.clips)
        each.direction *= d_turns[each.symbol * antennas + each.antenna];
    return change / (std::max(count, 1.0) * grid.tones);
}

} // namespace gr::langevin
