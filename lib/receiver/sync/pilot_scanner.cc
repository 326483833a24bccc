// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/pilot_scanner.h"

#include <volk/volk.h>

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

int scan_size(int symbol_len)
{
    int size = 512;
    while (size < 3 * symbol_len)
        size *= 2;
    return size;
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

/// The variance of a sum of `spread` successive matches with noise, over that of one.
double variance_gain(const ArrayXcf& wave, int spread)
{
    double gain = spread;
    for (int lag = 1; lag < std::min(spread, 64); ++lag) {
        const Eigen::Index overlap = wave.size() - lag;
        gain += 2.0 * (spread - lag) *
                std::norm((wave.head(overlap) * wave.tail(overlap).conjugate()).sum());
    }
    return gain;
}

} // namespace

pilot_scanner::pilot_scanner(const frame_shape& shape)
    : d_prefix_len(prefix_of(shape)),
      d_symbol_len(d_prefix_len + shape.fft_size),
      d_size(scan_size(d_symbol_len)),
      d_occupancy(static_cast<double>(shape.tones.size()) / shape.fft_size),
      d_forward(d_size),
      d_inverse(d_size),
      d_squares(d_size),
      d_energies(d_size),
      d_explained(block_lags())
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
    fft::fft_complex_rev modulator(fft_size);
    const Map<const ArrayXcf> body(modulator.get_outbuf(), fft_size);
    chord& added = d_chords.emplace_back();
    double gain = 0;
    for (const spectrum& training : trainings) {
        std::copy(training.begin(), training.end(), modulator.get_inbuf());
        modulator.execute();
        ArrayXcf wave(d_symbol_len);
        for (int time = 0; time < d_symbol_len; ++time)
            wave(time) = body((time + fft_size - d_prefix_len % fft_size) % fft_size);
        wave.matrix().stableNormalize();
        gain += variance_gain(wave, d_spread);

        Map<ArrayXcf> input(d_forward.get_inbuf(), d_size);
        input.setZero();
        input.head(d_symbol_len) = wave / static_cast<float>(d_size);
        d_forward.execute();
        added.spectra.emplace_back(d_forward.get_outbuf(), d_forward.get_outbuf() + d_size);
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
    const int lags = block_lags();
    d_energies.setZero();
    d_explained.setZero();
    for (const auto beam : beams.colwise()) {
        std::copy_n(beam.data(), d_size, d_forward.get_inbuf());
        volk_32fc_magnitude_squared_32f(d_squares.data(), d_forward.get_inbuf(), d_size);
        d_energies += d_squares;
        d_forward.execute();
        for (const spectrum& user : wanted.spectra) {
            volk_32fc_x2_multiply_conjugate_32fc(
                d_inverse.get_inbuf(), d_forward.get_outbuf(), user.data(), d_size);
            d_inverse.execute();
            volk_32fc_magnitude_squared_32f(d_squares.data(), d_inverse.get_outbuf(), lags);
            d_explained += d_squares.head(lags);
        }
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
    d_match.resize(lags + block_lags());
    d_power.resize(d_match.size());
    for (std::int64_t lag = 0; lag < lags; lag += block_lags())
        match_block(beams.read(window, first - margin + lag, d_size),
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
