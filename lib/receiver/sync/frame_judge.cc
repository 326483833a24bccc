// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/frame_judge.h"

#include <algorithm>

namespace gr::langevin {
namespace {

/// The quietest stretches understate the noise.
constexpr float noise_power = 1.15F;
/// Beams that share their noise are trusted only with a clear pilot: it may be narrowband.
constexpr double shared_noise_deviation = 0.05;

} // namespace

double variance_gain(const Eigen::VectorXcf& wave, int spread)
{
    const Eigen::VectorXcf unit = wave.stableNormalized();
    double gain = spread;
    for (int lag = 1; lag < std::min(spread, 64); ++lag) {
        const Eigen::Index overlap = unit.size() - lag;
        gain += 2.0 * (spread - lag) * std::norm(unit.head(overlap).dot(unit.tail(overlap)));
    }
    return gain;
}

double variance_on(const scouts& beams, float power, double of_one)
{
    if (!beams.independent())
        return std::max(of_one, shared_noise_deviation * shared_noise_deviation);
    // The beams average their own noise away, but not what rises above it from one direction.
    const double shared = std::max(0.0F, 1 - noise_power / power);
    return of_one * (shared * shared + (1 - shared * shared) / beams.beams());
}

Eigen::Index first_path_in(const Eigen::ArrayXf& matches)
{
    const float level = (matches.minCoeff() + matches.maxCoeff()) / 2;
    return std::find_if(matches.begin(), matches.end(), [&](float each) { return each >= level; }) -
           matches.begin();
}

} // namespace gr::langevin
