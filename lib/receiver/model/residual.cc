// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/model/residual.h"

#include "kernels/tone_products.h"

namespace gr::langevin {
namespace {

using kernels::complex_lanes;
using kernels::sent_part;

/// So many rows of samples stay in the cache between their copy and their product.
constexpr int most_rows = 16;

void subtract_rows(const link_frame& frame, int tile, frame_plan::stretch rows, link_state& state)
{
    const frame_plan& plan = frame.plan;
    const frame_plan::stretch senders = frame.outline.rows[rows.first].senders;
    const int count = rows.last - rows.first;
    complex_lanes* const left = state.residual.values.row(tile, rows.first);
    const complex_lanes* const sent = state.residual.sent.row(tile, rows.first) + senders.first;
    const kernels::product_target target{ count,
                                          senders.last - senders.first,
                                          plan.antennas,
                                          plan.width(tile),
                                          { left, plan.antennas },
                                          kernels::update::subtract };
    std::copy_n(state.antennas.samples.row(tile, rows.first), count * plan.antennas, left);
    kernels::multiply({ sent, plan.users },
                      { state.channel.terms[0].row(tile, senders.first), plan.antennas },
                      target);

    std::vector<complex_lanes> moved(state.channel.orders > 1 ? count * target.depth : 0);
    for (int order = 1; order < state.channel.orders; ++order) {
        for (int user = 0; user < target.depth; ++user)
            kernels::write_regressors({ sent + user,
                                        nullptr,
                                        plan.users,
                                        nullptr,
                                        frame.outline.courses_at(rows.first) + order,
                                        most_orders,
                                        count,
                                        1,
                                        target.width },
                                      &moved[std::size_t{ 1 } * user * count]);
        kernels::multiply({ moved.data(), 1, count },
                          { state.channel.terms[order].row(tile, senders.first), plan.antennas },
                          target);
    }
    const std::uint8_t* const heard =
        &state.antennas.heard[std::size_t{ 1 } * rows.first * plan.antennas];
    for (int at = 0; at < count * plan.antennas; ++at)
        if (heard[at] == 0)
            left[at] = {};
}

} // namespace

void write_residual(const link_frame& frame, sent_part part, link_state& state)
{
    const frame_plan& plan = frame.plan;
    const auto& rows = frame.outline.rows;
    residual_part& residual = state.residual;
    residual.part = part;
    const auto counts = [&](int row) { return residual.covers(rows[row]); };
    frame.pool.for_each(plan.tiles(), [&](std::int64_t index, int) {
        const int tile = static_cast<int>(index);
        const float* const errors =
            &state.channel.errors[std::size_t{ 1 } * frame.outline.piece_of[tile] * plan.users];
        for (int first = 0, last = 1; first < plan.num_rows(); first = last++) {
            if (!counts(first))
                continue;
            while (last < std::min(plan.num_rows(), first + most_rows) && counts(last) &&
                   rows[last].senders.first == rows[first].senders.first &&
                   rows[last].senders.last == rows[first].senders.last)
                ++last;
            for (int row = first; row < last; ++row)
                kernels::write_sent(state.elements,
                                    tile,
                                    row,
                                    rows[row].is_mixed ? part : sent_part::known,
                                    errors,
                                    { residual.sent.row(tile, row),
                                      residual.energy.row(tile, row),
                                      residual.hidden.row(tile, row),
                                      residual.excess.row(tile, row),
                                      residual.error.row(tile, row) });
            subtract_rows(frame, tile, { first, last }, state);
        }
    });
    write_weights(frame, state);
}

void write_weights(const link_frame& frame, link_state& state)
{
    const frame_plan& plan = frame.plan;
    const bool only_known = state.residual.part == sent_part::known;
    // The white errors lie in few directions, and so mislead twice as much as their energy would.
    const auto errs = [](const transmitter_part& each) { return each.distortion > 0; };
    const bool has_excess = state.residual.part == sent_part::points &&
                            std::any_of(state.transmitters.begin(), state.transmitters.end(), errs);
    const float per_antenna = 2 / static_cast<float>(plan.antennas);
    std::vector<float> by_row(plan.rows.size());
    for (int row = 0; row < plan.num_rows(); ++row) {
        const std::uint8_t* const heard =
            &state.antennas.heard[std::size_t{ 1 } * row * plan.antennas];
        if (state.residual.covers(frame.outline.rows[row]) &&
            std::count(heard, heard + plan.antennas, 1) > 0)
            by_row[row] = static_cast<float>(plan.rows[row].repeats) / state.noise.rows[row];
    }
    for (int tile = 0; tile < plan.tiles(); ++tile) {
        kernels::real_lanes by_tone{};
        for (int lane = 0; lane < plan.width(tile); ++lane)
            by_tone.at[lane] = 1 / state.noise.tones[tile].at[lane];
        for (int row = 0; row < plan.num_rows(); ++row) {
            float* const weights = state.residual.weights.row(tile, row)->at;
            const float* const excess = state.residual.excess.row(tile, row)->at;
            kernels::real_lanes fresh;
            for (int lane = 0; lane < kernels::lane_count; ++lane)
                fresh.at[lane] = by_row[row] * by_tone.at[lane];
            for (int lane = 0; has_excess && lane < kernels::lane_count; ++lane)
                fresh.at[lane] /= 1 + excess[lane] * per_antenna;
            std::copy_n(fresh.at, kernels::lane_count, weights);
            const unsigned unknown = only_known && by_row[row] > 0
                                         ? frame.outline.any_data[tile * plan.rows.size() + row]
                                         : 0;
            for (int lane = 0; unknown >> lane != 0; ++lane)
                weights[lane] = (unknown >> lane & 1U) != 0 ? 0 : weights[lane];
        }
    }
}

} // namespace gr::langevin
