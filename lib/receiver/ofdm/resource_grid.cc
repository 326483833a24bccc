// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/ofdm/resource_grid.h"

#include "support/require.h"

#include <cmath>

namespace gr::langevin {
namespace {

void check_plane(views::view plane, float* energies, std::uint8_t* heard)
{
    views::row_energies(plane, energies);
    for (int antenna = 0; antenna < plane.rows; ++antenna) {
        heard[antenna] = std::isnormal(energies[antenna]) ? 1 : 0;
        if (heard[antenna] == 0) {
            energies[antenna] = 0;
            views::zero_row(plane, antenna);
        }
    }
}

} // namespace

resource_grid::resource_grid(const frame_shape& shape)
    : antennas(shape.antennas),
      tones(static_cast<int>(shape.tones.size())),
      symbols(static_cast<int>(shape.pattern.symbols().size())),
      pilots(shape.users * plane_size()),
      spectra(symbols * plane_size()),
      pilot_heard(std::size_t{ 1 } * shape.users * antennas),
      heard(std::size_t{ 1 } * symbols * antennas),
      pilot_energies(pilot_heard.size()),
      energies(heard.size()),
      carrier_offset(shape.users),
      carrier_offset_var(shape.users),
      user_delay(shape.users),
      timing(antennas),
      noise_floor(antennas)
{
    require(!shape.is_grid(), "this estimator needs a layout with pilots, not a grid");
}

void resource_grid::fill(const frame_shape& shape, const received_grid& from)
{
    const auto copy = [&](int row, int k, sample factor, views::view to) {
        const kernels::complex_lanes* values = from.values.row(k / kernels::lane_count, row);
        for (int antenna = 0; antenna < antennas; ++antenna)
            to(antenna, k) = factor * values[antenna].get(k % kernels::lane_count);
    };
    for (const pilot_pattern::turn& turn : shape.pattern.turns())
        for (const int user : turn.users) {
            for (int k = 0; k < tones; ++k) {
                const sample sent = shape.pattern.training(user)[k];
                copy(turn.row, k, sent == sample() ? 0 : 1.0F / sent, pilot(user));
            }
            check_pilot(user);
            carrier_offset_var[user] = std::min(from.carrier_offset_var[user], 1.0F);
        }
    std::vector<int> symbol_of(shape.plan.rows.size());
    for (int index = 0; index < symbols; ++index) {
        symbol_of[shape.pattern.symbols()[index].row] = index;
        for (int k = 0; k < tones; ++k)
            copy(shape.pattern.symbols()[index].row, k, 1, symbol(index));
        check_symbol(index);
    }
    carrier_offset = from.carrier_offset;
    user_delay = from.delay;
    timing = from.timing;
    for (int antenna = 0; antenna < antennas; ++antenna)
        noise_floor[antenna] = static_cast<float>(
            from.noise_floor[antenna] / shape.training_power() / shape.layout.pilot_repeats);
    clipped_samples = from.clipped_samples;
    clips.clear();
    for (const received_grid::clip& each : from.clips)
        clips.push_back({ each.antenna, symbol_of[each.row], each.time, each.direction, 0 });
}

void resource_grid::check_pilot(int user)
{
    const std::size_t first = std::size_t{ 1 } * user * antennas;
    check_plane(pilot(user), &pilot_energies[first], &pilot_heard[first]);
}

void resource_grid::check_symbol(int index)
{
    const std::size_t first = std::size_t{ 1 } * index * antennas;
    check_plane(symbol(index), &energies[first], &heard[first]);
}

void resource_grid::discard(int index, int antenna)
{
    heard[std::size_t{ 1 } * index * antennas + antenna] = 0;
    views::zero_row(symbol(index), antenna);
}

} // namespace gr::langevin
