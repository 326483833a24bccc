// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/layout_plan.h"

#include "receiver/plan_analysis.h"

namespace gr::langevin {
namespace {

using kernels::lane_count;

void set_known(frame_plan& plan, int row, int tone, int user, sample value)
{
    plan.known.row(tone / lane_count, row)[user].set(tone % lane_count, value);
}

void set_data(frame_plan& plan, int row, int tone, std::int64_t position)
{
    for (int user = 0; user < plan.users; ++user)
        plan.data.row(tone / lane_count, row)[user] |= 1U << tone % lane_count;
    plan.positions[std::size_t{ 1 } * row * plan.tiles() * lane_count + tone] =
        static_cast<std::int32_t>(position);
    ++plan.num_positions;
}

void add_data_symbol(const frame_shape& shape,
                     const pilot_pattern::symbol& symbol,
                     frame_plan& plan)
{
    for (int k = 0; k < plan.tones(); ++k) {
        const tone& each = shape.tones[k];
        if (each.data_index >= 0)
            set_data(plan,
                     symbol.row,
                     k,
                     std::int64_t{ symbol.data_index } * shape.subcarriers + each.data_index);
        for (int user = 0; each.known != 0.0 && user < plan.users; ++user)
            set_known(plan, symbol.row, k, user, sample(each.known));
    }
}

void add_known_symbol(const frame_shape& shape,
                      const pilot_pattern::symbol& symbol,
                      frame_plan& plan)
{
    const std::size_t index = symbol.known_index;
    for (int k = 0; k < plan.tones(); ++k) {
        const int bin = shape.tones[k].bin;
        if (shape.is_grid() && shape.layout.data_mask[index * shape.fft_size + bin] != 0)
            set_data(plan, symbol.row, k, plan.num_positions);
        for (int user = 0; user < plan.users; ++user)
            set_known(
                plan,
                symbol.row,
                k,
                user,
                shape.layout.known_values[(index * plan.users + user) * shape.fft_size + bin]);
    }
}

} // namespace

frame_plan plan_of(const frame_shape& shape)
{
    const pilot_pattern& pattern = shape.pattern;
    frame_plan plan;
    plan.users = shape.users;
    plan.antennas = shape.antennas;
    plan.fft_size = shape.fft_size;
    for (const tone& each : shape.tones)
        plan.frequencies.push_back(each.frequency);
    plan.rows.resize(pattern.turns().size() + pattern.symbols().size());
    clear_elements(plan);

    const auto middle = [&](frame_layout::position where, int length) {
        return static_cast<double>(shape.time_of(where)) + 0.5 * length;
    };
    for (const pilot_pattern::turn& turn : pattern.turns()) {
        plan.rows[turn.row] = { middle(turn.where, shape.pilot_len()), shape.layout.pilot_repeats };
        for (const int user : turn.users)
            for (int k = 0; k < plan.tones(); ++k)
                set_known(plan, turn.row, k, user, pattern.training(user)[k]);
    }
    for (const pilot_pattern::symbol& symbol : pattern.symbols()) {
        plan.rows[symbol.row] = { middle(symbol.where, shape.fft_size), 1 };
        (symbol.data_index >= 0 ? add_data_symbol : add_known_symbol)(shape, symbol, plan);
    }
    analyse_plan(plan, shape.layout.cp_len);
    return plan;
}

} // namespace gr::langevin
