// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/model/link_systems.h"

#include "kernels/element_equalizer.h"
#include "receiver/model/tuning.h"

#include <gnuradio/langevin/detector.h>

#include <bitset>
#include <cmath>

namespace gr::langevin {

using kernels::complex_lanes;
using kernels::lane_count;

void link_systems::write(const link_frame& frame, const link_state& state)
{
    const frame_plan& plan = frame.plan;
    const kernels::element_state& elements = state.elements;
    const int users = plan.users;
    d_plan = &plan;
    d_elements = &elements;
    d_runs = list_runs(frame, state, false, plan.num_rows());
    const auto runs = static_cast<int>(d_runs.size());
    d_grams.resize(plan.tiles(), runs, users * users);
    d_matched.resize(plan.tiles(), plan.num_rows(), users);

    // The transmitter's white error, and the gain's, both come in through the channel.
    std::vector<float> loose(d_runs.size() * users);
    for (int run = 0; run < runs; ++run) {
        const auto [first, last] = d_runs[run].rows;
        for (int row = first; row < last; ++row)
            for (int user = 0; user < users; ++user)
                loose[run * users + user] += (elements.distortion[row * users + user] +
                                              elements.gain_var[row * users + user]) *
                                             std::norm(elements.gain.row(0, row)[user].get(0)) /
                                             static_cast<float>(last - first);
    }
    d_rooms.resize(frame.pool.size());
    frame.pool.for_each(plan.tiles(), [&](std::int64_t index, int worker) {
        const auto tile = static_cast<int>(index);
        d_rooms[worker].resize(kernels::equalizer_room(users));
        for (int run = 0; run < runs; ++run) {
            const kernels::element_run rows = run_on(frame, state, d_runs[run], tile);
            const float* const powers = &loose[std::size_t{ 1 } * run * users];
            float noisiest = 0;
            for (int user = 0; user < users; ++user)
                noisiest += powers[user] * rows.gram[user * (users + 1)].re[0] * rows.weight.at[0];
            kernels::whiten_run(elements,
                                rows,
                                noisiest > 2 * tuning::negligible * users ? powers : nullptr,
                                d_grams.row(tile, run),
                                d_matched.row(tile, rows.first),
                                d_rooms[worker].data());
        }
    });

    d_batches.clear();
    d_present.assign(users, 0);
    d_heard_positions = 0;
    for (int tile = 0; tile < plan.tiles(); ++tile)
        for (int run = 0; run < runs; ++run)
            for (int row = d_runs[run].rows.first;
                 row < d_runs[run].rows.last &&
                 state.filters.segments[d_runs[run].segment].is_heard;
                 ++row) {
                unsigned lanes = 0;
                for (int user = 0; user < users; ++user) {
                    lanes |= elements.data.row(tile, row)[user];
                    d_present[user] |= elements.data.row(tile, row)[user] != 0 ? 1 : 0;
                }
                if (lanes != 0)
                    d_batches.push_back({ tile, row, run, lanes });
                d_heard_positions +=
                    static_cast<std::int64_t>(std::bitset<lane_count>(lanes).count());
            }
}

bool link_systems::favours_blocks() const
{
    const auto users = static_cast<std::size_t>(d_plan->users);
    return users > most_lane_users / 2 &&
           d_batches.size() >= users * d_runs.size() * d_plan->tiles();
}

std::int64_t link_systems::position_of(int tile, int row, int lane) const
{
    return d_plan->positions[(std::size_t{ 1 } * row * d_plan->tiles() + tile) * lane_count + lane];
}

void link_systems::load(std::int64_t index, lane_batch& batch) const
{
    const auto [tile, row, run, lanes] = d_batches[index];
    kernels::apply_gains(*d_elements,
                         tile,
                         row,
                         d_grams.row(tile, run),
                         d_matched.row(tile, row),
                         batch.gram,
                         batch.matched);
    for (int lane = 0; lane < lane_count; ++lane)
        batch.positions[lane] = (lanes >> lane & 1U) != 0 ? position_of(tile, row, lane) : -1;
}

void link_systems::write_blocks(const thread_pool& pool, systems& blocks) const
{
    const int users = d_plan->users;
    const auto senders = [&](const batch_place& at) {
        return d_elements->data.row(at.tile, at.row);
    };
    struct member {
        const batch_place* batch;
        int lane;
    };
    std::vector<member> members;
    members.reserve(d_heard_positions);
    blocks.first_vector.clear();
    for (auto first = d_batches.begin(), last = first; first != d_batches.end(); first = last) {
        last = std::find_if(first, d_batches.end(), [&](const batch_place& at) {
            return at.tile != first->tile || at.run != first->run;
        });
        for (int lane = 0; lane < lane_count; ++lane) {
            const batch_place* before = nullptr;
            for (auto at = first; at != last; ++at) {
                if ((at->lanes >> lane & 1U) == 0)
                    continue;
                unsigned differences = before == nullptr ? ~0U : 0;
                for (int user = 0; before != nullptr && user < users; ++user)
                    differences |= senders(*at)[user] ^ senders(*before)[user];
                if ((differences >> lane & 1U) != 0)
                    blocks.first_vector.push_back(static_cast<std::int64_t>(members.size()));
                members.push_back({ before = &*at, lane });
            }
        }
    }
    blocks.first_vector.push_back(static_cast<std::int64_t>(members.size()));
    blocks.num_users = users;
    blocks.num_positions = d_plan->num_positions;
    blocks.present = d_present;
    blocks.distortion.clear();
    blocks.gram.resize(blocks.num_blocks() * users * users);
    blocks.matched.resize(members.size() * users);
    blocks.gains.resize(members.size() * users);
    blocks.positions.resize(members.size());
    pool.for_each(blocks.num_blocks(), [&](std::int64_t block, int) {
        // The levels go into the matrix, so that the gains stay near 1.
        const auto [head, lane] = members[blocks.first_vector[block]];
        float levels[max_users];
        float inverses[max_users];
        for (int user = 0; user < users; ++user) {
            const bool sends = (senders(*head)[user] >> lane & 1U) != 0;
            levels[user] = sends ? std::sqrt(std::norm(
                                       d_elements->gain.row(head->tile, head->row)[user].get(lane)))
                                 : 0;
            inverses[user] = sends ? 1 / levels[user] : 0;
        }
        const complex_lanes* from = d_grams.row(head->tile, head->run);
        std::complex<float>* const gram = &blocks.gram[block * users * users];
        for (int i = 0; i < users; ++i, from += users) {
            for (int j = 0; j < i; ++j) {
                gram[i * users + j] = from[j].get(lane) * (levels[i] * levels[j]);
                gram[j * users + i] = std::conj(gram[i * users + j]);
            }
            gram[i * users + i] = std::max(0.0F, from[i].re[lane]) * levels[i] * levels[i];
        }
        for (std::int64_t vector = blocks.first_vector[block];
             vector < blocks.first_vector[block + 1];
             ++vector) {
            const int row = members[vector].batch->row;
            const complex_lanes* const matched = d_matched.row(head->tile, row);
            const complex_lanes* const gains = d_elements->gain.row(head->tile, row);
            blocks.positions[vector] = position_of(head->tile, row, lane);
            for (int user = 0; user < users; ++user) {
                blocks.matched[vector * users + user] = matched[user].get(lane) * levels[user];
                blocks.gains[vector * users + user] =
                    levels[user] > 0 ? gains[user].get(lane) * inverses[user] : 1;
            }
        }
    });
}

} // namespace gr::langevin
