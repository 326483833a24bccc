// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/grid_ports.h"

#include <algorithm>
#include <array>

namespace gr::langevin {
namespace {

using kernels::lane_count;

/// In the order of the third stream, which ends with the noise floor.
constexpr std::array measurements{ &received_grid::carrier_offset,
                                   &received_grid::carrier_offset_var,
                                   &received_grid::delay,
                                   &received_grid::timing };

/// Calls visit(port, first, row, tone, sent) for each run over the antennas on the first two
/// streams.
template <typename Visit>
void for_each_vector(const frame_shape& shape, const Visit& visit)
{
    const int tones = shape.plan.tones();
    const auto first = [&](std::size_t index, int tone) {
        return (index * tones + tone) * shape.antennas;
    };
    for (const pilot_pattern::turn& turn : shape.pattern.turns())
        for (const int user : turn.users)
            for (int tone = 0; tone < tones; ++tone)
                if (const sample sent = shape.pattern.training(user)[tone]; sent != sample())
                    visit(0, first(user, tone), turn.row, tone, sent);
    for (std::size_t index = 0; index < shape.pattern.symbols().size(); ++index)
        for (int tone = 0; tone < tones; ++tone)
            visit(1, first(index, tone), shape.pattern.symbols()[index].row, tone, sample(1));
}

/// On the stream, the noise floor is that of a pilot's channel estimate.
float floor_scale(const frame_shape& shape)
{
    return static_cast<float>(
        shape.pattern.turns().empty() ? 1 : shape.training_power() * shape.layout.pilot_repeats);
}

} // namespace

void write_grid(const frame_shape& shape,
                const received_grid& grid,
                const gr_vector_void_star& ports)
{
    std::fill_n(static_cast<sample*>(ports[0]),
                shape.tones.size() * shape.users * shape.antennas,
                sample());
    for_each_vector(shape, [&](int port, std::size_t first, int row, int tone, sample sent) {
        const sample factor = 1.0F / sent;
        const kernels::complex_lanes* const values = grid.values.row(tone / lane_count, row);
        for (int antenna = 0; antenna < shape.antennas; ++antenna)
            static_cast<sample*>(ports[port])[first + antenna] =
                factor * values[antenna].get(tone % lane_count);
    });
    auto* out = static_cast<float*>(ports[2]);
    for (const auto field : measurements)
        out = std::copy((grid.*field).begin(), (grid.*field).end(), out);
    for (const float floor : grid.noise_floor)
        *out++ = floor / floor_scale(shape);
}

void read_grid(const frame_shape& shape,
               const gr_vector_const_void_star& ports,
               received_grid& grid)
{
    for_each_vector(shape, [&](int port, std::size_t first, int row, int tone, sample sent) {
        kernels::complex_lanes* const values = grid.values.row(tone / lane_count, row);
        for (int antenna = 0; antenna < shape.antennas; ++antenna)
            values[antenna].set(tone % lane_count,
                                sent * static_cast<const sample*>(ports[port])[first + antenna]);
    });
    for (int row = 0; row < shape.plan.num_rows(); ++row)
        grid.check_row(shape.plan, row);
    const auto* in = static_cast<const float*>(ports[2]);
    for (const auto field : measurements) {
        std::copy_n(in, (grid.*field).size(), (grid.*field).begin());
        in += (grid.*field).size();
    }
    for (float& floor : grid.noise_floor)
        floor = *in++ * floor_scale(shape);
}

} // namespace gr::langevin
