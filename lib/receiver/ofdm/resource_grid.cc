// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/ofdm/resource_grid.h"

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
