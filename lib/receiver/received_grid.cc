// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/received_grid.h"

#include <cmath>
#include <limits>
#include <numeric>

namespace gr::langevin {

received_grid::received_grid(const frame_plan& plan)
    : heard(plan.rows.size() * plan.antennas),
      energies(heard.size()),
      carrier_offset(plan.users),
      carrier_offset_var(plan.users, std::numeric_limits<float>::infinity()),
      delay(plan.users),
      timing(plan.antennas),
      noise_floor(plan.antennas)
{
    values.resize(plan.tiles(), plan.num_rows(), plan.antennas);
}

void received_grid::check_row(const frame_plan& plan, int row)
{
    for (int antenna = 0; antenna < plan.antennas; ++antenna) {
        kernels::real_lanes sums{};
        for (int tile = 0; tile < plan.tiles(); ++tile) {
            const kernels::complex_lanes& each = values.row(tile, row)[antenna];
            for (int lane = 0; lane < kernels::lane_count; ++lane)
                sums.at[lane] += each.re[lane] * each.re[lane] + each.im[lane] * each.im[lane];
        }
        set_energy(plan, row, antenna, std::reduce(std::begin(sums.at), std::end(sums.at)));
    }
}

void received_grid::set_energy(const frame_plan& plan, int row, int antenna, float energy)
{
    const std::size_t at = std::size_t{ 1 } * row * plan.antennas + antenna;
    heard[at] = std::isnormal(energy) ? 1 : 0;
    energies[at] = heard[at] != 0 ? energy : 0;
    for (int tile = 0; heard[at] == 0 && tile < plan.tiles(); ++tile)
        values.row(tile, row)[antenna] = {};
}

} // namespace gr::langevin
