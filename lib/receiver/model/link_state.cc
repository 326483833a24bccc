// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/model/link_state.h"

#include "kernels/tone_products.h"
#include "modulation/grid.h"

#include <cmath>

namespace gr::langevin {
namespace {

/// Over the antenna's usual power, and over the other antennas'.
constexpr float loudest_row = 16;

void reset_elements(const link_frame& frame, kernels::element_state& elements)
{
    const frame_plan& plan = frame.plan;
    const auto size = [&](auto&... arrays) {
        (arrays.resize(plan.tiles(), plan.num_rows(), plan.users), ...);
    };
    size(elements.known,
         elements.gain,
         elements.matched,
         elements.site_mean,
         elements.site_var,
         elements.seen,
         elements.seen_var,
         elements.alone,
         elements.mean,
         elements.variance);

    elements.gain_var.assign(plan.rows.size() * plan.users, 0);
    elements.distortion = elements.gain_var;
    elements.is_bent = false;
}

float median_of(std::vector<float>& values)
{
    const auto middle = values.begin() + static_cast<std::ptrdiff_t>(values.size() / 2);
    std::nth_element(values.begin(), middle, values.end());
    return values.empty() ? 0 : *middle;
}

/// Where one antenna alone is suddenly far louder, its samples are not the users'.
void leave_out_bursts(const link_frame& frame, antenna_part& antennas)
{
    const std::size_t count = frame.plan.antennas;
    const auto energy = [&](std::size_t at) {
        return frame.grid.energies[at] * antennas.scales[at % count] * antennas.scales[at % count];
    };
    std::vector<float> others;
    for (std::size_t row = 0; row < frame.plan.rows.size(); ++row)
        for (std::size_t at = row * count;
             frame.outline.rows[row].has_data && at < (row + 1) * count;
             ++at) {
            if (frame.grid.energies[at] * antennas.scales[at - row * count] *
                    antennas.scales[at - row * count] <
                loudest_row * static_cast<float>(frame.plan.tones()))
                continue;
            others.clear();
            for (std::size_t other = row * count; other < (row + 1) * count; ++other)
                if (other != at && antennas.heard[other] != 0)
                    others.push_back(energy(other));
            if (!others.empty() && energy(at) > loudest_row * median_of(others))
                antennas.heard[at] = 0;
        }
}

/// Each antenna is scaled by its median row, which a burst cannot move, and without rounding.
void reset_antennas(const link_frame& frame, antenna_part& antennas)
{
    const frame_plan& plan = frame.plan;
    antennas.heard = frame.grid.heard;
    antennas.scales.assign(plan.antennas, 0);
    std::vector<float> energies;
    for (int antenna = 0; antenna < plan.antennas; ++antenna) {
        energies.clear();
        bool has_data = false;
        for (int row = 0; row < plan.num_rows(); ++row)
            if (const std::size_t at = std::size_t{ 1 } * row * plan.antennas + antenna;
                antennas.heard[at] != 0) {
                energies.push_back(frame.grid.energies[at]);
                has_data |= frame.outline.rows[row].has_data;
            }
        const float median = median_of(energies);
        if (has_data)
            antennas.scales[antenna] = std::ldexp(
                1.0F, (std::ilogb(static_cast<float>(plan.tones())) - std::ilogb(median)) / 2);
        // Beside a row that is louder by the whole precision, nothing else would count.
        for (int row = 0; row < plan.num_rows(); ++row)
            if (const std::size_t at = std::size_t{ 1 } * row * plan.antennas + antenna;
                !has_data || frame.grid.energies[at] * least_noise > median)
                antennas.heard[at] = 0;
    }
    leave_out_bursts(frame, antennas);
    antennas.samples.resize(plan.tiles(), plan.num_rows(), plan.antennas);
    frame.pool.for_each(plan.tiles(), [&](std::int64_t index, int) {
        const int tile = static_cast<int>(index);
        kernels::complex_lanes* const samples = antennas.samples.row(tile, 0);
        kernels::scale_columns(frame.grid.values.row(tile, 0),
                               antennas.scales.data(),
                               plan.num_rows(),
                               plan.antennas,
                               samples);
        for (std::size_t at = 0; at < antennas.heard.size(); ++at)
            if (antennas.heard[at] == 0)
                samples[at] = {};
    });
    antennas.phases.clear();
    antennas.images.clear();
    antennas.restored.assign(frame.grid.clips.size(), 0);
    antennas.restored_share = 0;
}

} // namespace

link_state::link_state(const frame_plan& plan,
                       const plan_outline& outline,
                       const std::vector<constellation>& constellations)
{
    elements.tones = plan.tones();
    elements.users = plan.users;
    elements.frequencies = outline.frequencies;
    for (int user = 0; user < plan.users; ++user) {
        const grid shape = place_on_grid(constellations[user].points()).shape;
        elements.constellations.push_back(
            { shape.real_levels, shape.imag_levels, static_cast<float>(shape.unit()) });
        elements.centres.push_back(outline.users[user].centre);
        unscaling.push_back(1 / constellations[user].scale());
    }
}

void reset_state(const link_frame& frame, link_state& state)
{
    const frame_plan& plan = frame.plan;
    reset_elements(frame, state.elements);
    reset_known(frame, state);
    reset_antennas(frame, state.antennas);
    state.gains.resize(plan.users);
    state.transmitters.assign(plan.users, {});

    channel_part& channel = state.channel;
    channel.orders = 1;
    channel.has_data = false;

    channel.terms[0].resize(plan.tiles(), plan.users, plan.antennas);
    channel.terms[0].fill({});
    channel.users.assign(plan.users, {});
    channel.delays.resize(frame.outline.pieces.size() * plan.users);
    for (std::vector<int>& each : channel.delays)
        each.clear();
    channel.errors.assign(channel.delays.size(), 0);

    noise_part& noise = state.noise;
    noise.variances.clear();
    for (const float scale : state.antennas.scales)
        noise.variances.push_back(scale > 0 ? 1 : 0);
    noise.at_anchors.assign(plan.antennas, least_noise);
    noise.bands.resize(frame.outline.bands.size());
    for (array_noise& band : noise.bands)
        band.clear_sources();
    noise.rows.assign(plan.rows.size(), 1);
    noise.tones.resize(plan.tiles());
    for (kernels::real_lanes& tones : noise.tones)
        std::fill_n(tones.at, kernels::lane_count, 1.0F);

    residual_part& residual = state.residual;
    residual.only_anchors = true;
    residual.values.resize(plan.tiles(), plan.num_rows(), plan.antennas);
    residual.sent.resize(plan.tiles(), plan.num_rows(), plan.users);
    residual.energy.resize(plan.tiles(), plan.num_rows(), plan.users);
    for (real_grid* each :
         { &residual.hidden, &residual.excess, &residual.error, &residual.weights })
        each->resize(plan.tiles(), plan.num_rows(), 1);
}

void reset_known(const link_frame& frame, link_state& state)
{
    const frame_plan& plan = frame.plan;
    kernels::element_state& elements = state.elements;
    elements.data = plan.data;

    kernels::scale_columns(plan.known.row(0, 0),
                           state.unscaling.data(),
                           plan.tiles() * plan.num_rows(),
                           plan.users,
                           elements.known.row(0, 0));
}

void silence_user(int user, frame_plan::stretch rows, kernels::element_state& elements)
{
    for (int tile = 0; tile < elements.tiles(); ++tile)
        for (int row = rows.first; row < rows.last; ++row) {
            elements.known.row(tile, row)[user] = {};
            elements.data.row(tile, row)[user] = 0;
        }
}

} // namespace gr::langevin
