// SPDX-License-Identifier: GPL-3.0-or-later
#include "nr/measurements.h"

#include <cmath>
#include <numeric>

namespace gr::langevin::nr {
namespace {

using kernels::complex_lanes;
using kernels::lane_count;

/// Over a layer's tones and the antennas, in the grid's units.
struct channel_sums {
    double power = 0;
    std::complex<double> turn; ///< from each tone to the next
};

channel_sums sum_channel(const link_estimator& link, int layer, int first_tone, int end_tone)
{
    const link_state& state = link.state();
    const link_frame frame = link.frame();
    const int row = frame.outline.users[layer].middle_row;
    channel_sums sums;
    for (int antenna = 0; antenna < frame.plan.antennas; ++antenna) {
        if (!(state.noise.variances[antenna] > 0))
            continue;
        kernels::real_lanes power{};
        complex_lanes turn{};
        for (int tile = first_tone / lane_count; tile < kernels::tiles_for(end_tone); ++tile) {
            const complex_lanes& gain = state.elements.gain.row(tile, row)[layer];
            const complex_lanes& mean = state.channel.terms[0].row(tile, layer)[antenna];
            float re[lane_count + 1] = {};
            float im[lane_count + 1] = {};
            const int end = std::min(lane_count, end_tone - tile * lane_count);
            for (int i = std::max(0, first_tone - tile * lane_count); i < end; ++i) {
                re[i] = gain.re[i] * mean.re[i] - gain.im[i] * mean.im[i];
                im[i] = gain.re[i] * mean.im[i] + gain.im[i] * mean.re[i];
            }
            for (int i = 0; i < lane_count; ++i) {
                power.at[i] += re[i] * re[i] + im[i] * im[i];
                turn.re[i] += re[i + 1] * re[i] + im[i + 1] * im[i];
                turn.im[i] += im[i + 1] * re[i] - re[i + 1] * im[i];
            }
        }
        const double weight = std::pow(state.antennas.scales[antenna], -2.0);
        for (int i = 0; i < lane_count; ++i) {
            sums.power += weight * power.at[i];
            sums.turn += weight * std::complex<double>(turn.get(i));
        }
    }
    return sums;
}

double noise_of_all_antennas(const link_state& state)
{
    double sum = 0;
    for (int antenna = 0; antenna < static_cast<int>(state.noise.variances.size()); ++antenna)
        if (state.noise.variances[antenna] > 0)
            sum += state.noise.total(antenna) * std::pow(state.antennas.scales[antenna], -2.0);
    return sum;
}

} // namespace

measurements measure(const carrier& cell,
                     const slot_plan& plan,
                     const placed_grant& where,
                     const link_estimator& link)
{
    const link_state& state = link.state();
    const int first = where.user.first_tone() - plan.where.first_tone;
    const int tones = block_tones * where.user.blocks;
    channel_sums all;
    double slopes = 0;
    for (int layer = where.first_layer; layer < where.first_layer + where.user.layers(); ++layer) {
        if (!state.channel.users[layer].is_present)
            continue;
        const channel_sums own = sum_channel(link, layer, first, first + tones);
        all.power += own.power;
        all.turn += own.turn;
        slopes += own.power * state.gains[layer].phase.slope;
    }
    const double snr = all.power / tones / noise_of_all_antennas(state);
    if (!std::isnormal(snr))
        return {};
    return { std::max(snr_of_silence_db, 10 * std::log10(snr)),
             (-std::arg(all.turn) / (2 * M_PI) - plan.lead / cell.fft_size) /
                 cell.subcarrier_spacing,
             slopes / all.power / (2 * M_PI) * cell.subcarrier_spacing };
}

} // namespace gr::langevin::nr
