// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/grid_ports.h"

#include "support/require.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::langevin {
namespace {

/// In the order of the third stream.
constexpr std::array measurements{ &resource_grid::carrier_offset,
                                   &resource_grid::carrier_offset_var,
                                   &resource_grid::user_delay,
                                   &resource_grid::timing,
                                   &resource_grid::noise_floor };

} // namespace

void write_grid(const resource_grid& grid, const gr_vector_void_star& ports)
{
    std::copy(grid.pilots.begin(), grid.pilots.end(), static_cast<sample*>(ports[0]));
    std::copy(grid.spectra.begin(), grid.spectra.end(), static_cast<sample*>(ports[1]));
    auto* out = static_cast<float*>(ports[2]);
    for (const auto field : measurements)
        out = std::copy((grid.*field).begin(), (grid.*field).end(), out);
}

void read_grid(const gr_vector_const_void_star& ports, resource_grid& grid)
{
    std::copy_n(static_cast<const sample*>(ports[0]), grid.pilots.size(), grid.pilots.begin());
    std::copy_n(static_cast<const sample*>(ports[1]), grid.spectra.size(), grid.spectra.begin());
    const auto* in = static_cast<const float*>(ports[2]);
    for (const auto field : measurements) {
        std::copy_n(in, (grid.*field).size(), (grid.*field).begin());
        in += (grid.*field).size();
    }
    for (std::size_t user = 0; user < grid.user_delay.size(); ++user)
        grid.check_pilot(static_cast<int>(user));
    for (int symbol = 0; symbol < grid.symbols; ++symbol)
        grid.check_symbol(symbol);
    grid.interference.clear_sources();
}

pmt::pmt_t interference_tag(const resource_grid& grid)
{
    const array_noise& noise = grid.interference;
    return pmt::make_tuple(
        pmt::init_f32vector(noise.variances.size(), noise.variances),
        pmt::init_f32vector(noise.emphasis.size(), noise.emphasis),
        pmt::init_c32vector(noise.emphasis.size() * grid.antennas, noise.sources.data()));
}

void read_interference(const pmt::pmt_t& tag, resource_grid& grid)
{
    const std::vector<float> variances = pmt::f32vector_elements(pmt::tuple_ref(tag, 0));
    const std::vector<float> emphasis = pmt::f32vector_elements(pmt::tuple_ref(tag, 1));
    const std::vector<sample> sources = pmt::c32vector_elements(pmt::tuple_ref(tag, 2));
    require(variances.size() == static_cast<std::size_t>(grid.antennas) &&
                emphasis.size() < variances.size() &&
                sources.size() == variances.size() * emphasis.size(),
            "the interference tag is not for ",
            grid.antennas,
            " antennas");
    array_noise& noise = grid.interference;
    noise.variances = variances;
    noise.emphasis = emphasis;
    std::copy(
        sources.begin(), sources.end(), noise.sources.shape(grid.antennas, noise.rank()).data);
}

} // namespace gr::langevin
