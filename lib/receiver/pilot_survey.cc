// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/pilot_survey.h"

#include "noise/shrinkage.h"

#include <algorithm>
#include <cmath>
#include <iterator>

namespace gr::langevin {

namespace {

/// Standard deviations above noise at which a user or an antenna counts as present.
constexpr double user_threshold = 6;
constexpr double antenna_threshold = 3;
/// Keeps the whitened Gram matrices within reach of single precision.
constexpr double max_snr = 1e6;

/// `loudness` is each antenna's data power over what its pilots foretell. Above the returned
/// value, the antenna was hit by a burst or a corrupt packet, which would spoil the users' gains.
double loudness_limit(const Eigen::ArrayXd& loudness)
{
    constexpr double margin = 4;
    constexpr double highest_common_gain = 1e4;
    std::vector<double> values;
    std::copy_if(loudness.begin(), loudness.end(), std::back_inserter(values), [](double value) {
        return std::isnormal(value);
    });
    std::sort(values.begin(), values.end());
    const double typical = values.empty() ? 1 : values[(values.size() - 1) / 2];
    return margin * std::clamp(typical, 1.0, highest_common_gain);
}

} // namespace

pilot_survey::pilot_survey(const frame_shape& shape,
                           const smoother& smoothing,
                           const const_spectra& input,
                           thread_pool& pool)
    : shifts(shape.users),
      parts(shape.users),
      scale(Eigen::ArrayXf::Zero(shape.antennas)),
      pilot_noise(Eigen::ArrayXd::Zero(shape.users))
{
    const auto tones = static_cast<Eigen::Index>(shape.tones.size());
    const Eigen::Map<const antenna_matrix> pilots(
        input.pilots, shape.antennas, tones * shape.users);
    Eigen::ArrayXXd signal(shape.antennas, shape.users);
    Eigen::ArrayXXd noise(shape.antennas, shape.users);
    pool.for_each(shape.users, [&](std::int64_t user, int) {
        shifts[user] = shape.shift_for(input.user_delay(shape)[user]);
        parts[user] = smoothing.split(pilots.middleCols(user * tones, tones), shifts[user]);
        signal.col(user) = parts[user].smooth_power.cast<double>();
        noise.col(user) = parts[user].rough_power.cast<double>();
    });
    const Eigen::ArrayXf data_energy = row_energies(
        Eigen::Map<const antenna_matrix>(input.symbols, shape.antennas, tones * shape.symbols));
    const Eigen::ArrayXd floor =
        Eigen::Map<const Eigen::ArrayXf>(input.noise_floor(shape), shape.antennas).cast<double>();
    // By this factor the pilots' noise is below the data's.
    const double gain =
        shape.layout.pilot_repeats * std::norm(shape.layout.training[shape.tones[0].bin]);
    const Eigen::ArrayXd foretold = smoothing.smooth_size() * signal.rowwise().sum() +
                                    smoothing.rough_size() * noise.rowwise().sum() +
                                    gain * static_cast<double>(tones) * noise.rowwise().mean();
    const Eigen::ArrayXd loudness = data_energy.cast<double>() / (shape.symbols * foretold);
    const double loudest = loudness_limit(loudness);

    std::vector<int> sound;
    int rough_antennas = 0;
    for (int antenna = 0; antenna < shape.antennas; ++antenna) {
        const double rough = noise.row(antenna).mean();
        if (std::isnormal(data_energy(antenna)) && loudness(antenna) < loudest &&
            std::isnormal(rough + signal.row(antenna).mean())) {
            sound.push_back(antenna);
            // Far above the empty bins and near the signal's level, it is not noise but channel.
            const bool is_channel = floor(antenna) > 0 && rough > 30 * floor(antenna) &&
                                    rough > 0.1 * signal.row(antenna).mean();
            rough_antennas += is_channel ? 1 : 0;
        }
    }
    is_smooth = 2 * rough_antennas <= static_cast<int>(sound.size());
    if (!is_smooth)
        noise.colwise() = floor.max(signal.rowwise().mean() / max_snr);

    const double spread = std::sqrt(1.0 / smoothing.smooth_size() + 1.0 / smoothing.rough_size());
    const auto stands_out = [&](double ratio, double links, double threshold) {
        return ratio > (is_smooth ? std::exp(threshold * spread / std::sqrt(links)) : 4);
    };
    std::vector<int> live;
    for (const int antenna : sound) {
        const auto ratios = signal.row(antenna) / noise.row(antenna).mean();
        if (stands_out(ratios.mean(), shape.users, antenna_threshold) ||
            stands_out(ratios.maxCoeff(), 1, user_threshold)) {
            live.push_back(antenna);
        }
    }
    live_antennas = static_cast<int>(live.size());
    if (live.empty())
        return;

    const Eigen::ArrayXd measured = noise(live, Eigen::all).rowwise().mean();
    const Eigen::ArrayXd level =
        shrink_variances(measured, 1.0 * smoothing.rough_size() * shape.users);
    scale(live) = (gain * level).rsqrt().cast<float>();
    for (int user = 0; user < shape.users; ++user) {
        const double user_noise = (noise(live, user) / level).mean();
        // Judged on all sound antennas: the live ones were picked for looking good.
        const Eigen::ArrayXd weights = noise(sound, Eigen::all).rowwise().mean().inverse();
        const double ratio =
            (signal(sound, user) * weights).sum() / (noise(sound, user) * weights).sum();
        if (stands_out(ratio, static_cast<double>(sound.size()), user_threshold))
            pilot_noise(user) = user_noise / gain;
    }
}

} // namespace gr::langevin
