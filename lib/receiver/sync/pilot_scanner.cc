// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/pilot_scanner.h"

#include "receiver/sync/frame_judge.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::langevin {
namespace {

using spectrum = std::vector<sample>;
using Eigen::ArrayXcf;
using Eigen::Map;

int prefix_of(const frame_shape& shape)
{
    // Training symbols without a prefix of their own continue one another.
    const int own = shape.layout.pilot_stride - shape.fft_size;
    return own > 0 ? own : std::min(shape.layout.cp_len, shape.fft_size);
}

/// As many as fill the lanes of a transform of about three symbols.
int block_lags_of(int symbol_len)
{
    return (fourier_transform::quick_size(3 * symbol_len) - symbol_len + 1) * kernels::lane_count /
           scouts::most_beams;
}

spectrum training_of(const frame_shape& shape, int user)
{
    if (shape.layout.pilot_values.empty())
        return shape.layout.training;
    const auto first = shape.layout.pilot_values.begin() + std::ptrdiff_t{ user } * shape.fft_size;
    return { first, first + shape.fft_size };
}

int occupied_bins(const spectrum& values)
{
    const Eigen::ArrayXf powers =
        Map<const ArrayXcf>(values.data(), static_cast<Eigen::Index>(values.size())).abs2();
    return static_cast<int>((powers > 1e-6F * powers.maxCoeff()).count());
}

} // namespace

pilot_scanner::pilot_scanner(const frame_shape& shape)
    : d_prefix_len(prefix_of(shape)),
      d_symbol_len(d_prefix_len + shape.fft_size),
      d_block_lags(block_lags_of(d_symbol_len)),
      d_occupancy(static_cast<double>(shape.tones.size()) / shape.fft_size),
      d_slider(d_symbol_len, d_block_lags, scouts::most_beams)
{
    std::vector<std::vector<spectrum>> chords;
    // Paths over more lags than a third of a comb's period would explain anything.
    double spread = std::max(shape.guard_len(), 2);
    for (int user = 0; user < shape.users; ++user) {
        std::vector<spectrum> together;
        for (int other = 0; other < shape.users; ++other)
            if (shape.time_of(shape.layout.pilots[other]) ==
                shape.time_of(shape.layout.pilots[user]))
                together.push_back(training_of(shape, other));
        const auto found = std::find(chords.begin(), chords.end(), together);
        d_chord_of_user.push_back(static_cast<int>(found - chords.begin()));
        if (found == chords.end())
            chords.push_back(std::move(together));
        spread = std::min(spread, occupied_bins(training_of(shape, user)) / (3 * d_occupancy));
    }
    d_spread = static_cast<int>(spread) / 2 * 2 + 1;
    for (const auto& trainings : chords)
        add_chord(trainings);
}

void pilot_scanner::add_chord(const std::vector<spectrum>& trainings)
{
    const int fft_size = d_symbol_len - d_prefix_len;
    fourier_transform modulator(fft_size);
    chord& added = d_chords.emplace_back();
    double gain = 0;
    for (spectrum body : trainings) {
        modulator.inverse(body.data());
        Eigen::VectorXcf wave(d_symbol_len);
        for (int time = 0; time < d_symbol_len; ++time)
            wave(time) = body[(time + fft_size - d_prefix_len % fft_size) % fft_size];
        gain += variance_gain(wave, d_spread);
        added.patterns.push_back(d_slider.pattern_of(wave));
    }
    // Noise that fills only the users' band is the worst: each match has this mean and deviation.
    const double chance = 1 / (d_occupancy * d_symbol_len);
    added.deviation = chance * std::sqrt(gain * (1 - static_cast<double>(d_spread) / d_symbol_len));
}

void pilot_scanner::match_block(const Eigen::MatrixXcf& beams,
                                const chord& wanted,
                                float* match,
                                float* power)
{
    const int lags = d_block_lags;
    d_energies.setZero(beams.rows());
    d_explained.setZero(lags);
    for (const auto beam : beams.colwise())
        d_energies += beam.array().abs2();
    d_slider.load(beams, 0);
    for (const spectrum& user : wanted.patterns) {
        d_slider.match(user, d_powers);
        for (const auto beam : d_powers.colwise())
            d_explained += beam;
    }
    // The margin exceeds what the FFT can lose to rounding, and spares silence a division by 0.
    double energy =
        d_energies.head(d_symbol_len - 1).cast<double>().sum() + 1e-7 * d_energies.sum() + 1e-6;
    for (int lag = 0; lag < lags; ++lag) {
        energy += d_energies(lag + d_symbol_len - 1);
        power[lag] = static_cast<float>(energy);
        energy -= d_energies(lag);
    }
    Map<Eigen::ArrayXf> energies(power, lags);
    Map<Eigen::ArrayXf>(match, lags) = d_explained / energies;
    energies /= static_cast<float>(d_symbol_len * beams.cols());
}

void pilot_scanner::scan(scouts& beams,
                         const sample_window& window,
                         int chord,
                         std::int64_t first,
                         std::int64_t count,
                         profile& out)
{
    const int margin = d_symbol_len / 2;
    const std::int64_t lags = count + d_symbol_len;
    d_match.resize(lags + d_block_lags);
    d_power.resize(d_match.size());
    for (std::int64_t lag = 0; lag < lags; lag += d_block_lags)
        match_block(beams.read(window, first - margin + lag, d_slider.span()),
                    d_chords[chord],
                    &d_match[lag],
                    &d_power[lag]);

    d_sums.assign(lags + 1, 0);
    std::inclusive_scan(
        d_match.begin(), d_match.begin() + lags, d_sums.begin() + 1, std::plus<>(), 0.0);
    const auto sums = [&](int width) {
        const double* from = &d_sums[margin - width / 2];
        return Map<const Eigen::ArrayXd>(from + width, count) -
               Map<const Eigen::ArrayXd>(from, count);
    };
    const double share = static_cast<double>(d_spread) / d_symbol_len;
    out.first = first;
    out.contrast = (sums(d_spread) - share * sums(d_symbol_len)).cast<float>();
    out.match = Map<const Eigen::ArrayXf>(&d_match[margin], count);
    out.power = Map<const Eigen::ArrayXf>(&d_power[margin], count);
}

} // namespace gr::langevin
