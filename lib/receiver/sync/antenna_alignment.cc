// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/antenna_alignment.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

/// An antenna's delay is sought this near to the one that its strongest lag suggests.
constexpr int widest_search = 24;
constexpr int most_rounds = 3;

} // namespace

void add_advanced(const Eigen::Ref<const Eigen::ArrayXf>& values,
                  float weight,
                  int delay,
                  Eigen::ArrayXf& sum)
{
    const Eigen::Index size = values.size();
    const Eigen::Index wrapped = (delay % size + size) % size;
    sum.head(size - wrapped) += weight * values.tail(size - wrapped);
    sum.tail(wrapped) += weight * values.head(wrapped);
}

double evidence_of(double ratio, double count)
{
    return ratio > 1 ? count * (ratio - 1 - std::log(ratio)) : 0;
}

antenna_aligner::antenna_aligner(int lags, int reach, float stray_weight)
    : d_reach(reach), d_preference(lags)
{
    for (int lag = 0; lag < lags; ++lag)
        d_preference(lag) = std::abs(lag - lags / 2) > 2 * reach ? stray_weight : 1;
}

double antenna_aligner::fit_profile(const Eigen::ArrayXXf& powers, const std::vector<int>& delays)
{
    d_profile.setZero(powers.rows());
    double cost = 0;
    for (const int antenna : d_heard) {
        add_advanced(powers.col(antenna), 1, delays[antenna], d_profile);
        cost += delays[antenna] != 0 ? surprise : 0;
    }
    const auto heard = static_cast<float>(d_heard.size());
    d_profile /= heard;
    // Where the mean is under the noise, the noise is what fits.
    const float misfit = (d_profile.min(1) + d_profile.max(1).log()).sum();
    return -d_count * heard * misfit - cost;
}

bool antenna_aligner::fit_delays(const Eigen::ArrayXXf& powers, std::vector<int>& delays)
{
    const auto lags = static_cast<int>(powers.rows());
    int centre = 0;
    (d_profile * d_preference).maxCoeff(&centre);
    const int first = std::max(centre - d_reach, 0);
    const int length = std::min(centre + d_reach + 1, lags) - first;
    d_weights = static_cast<float>(d_count) * (1 - 1 / d_profile.segment(first, length).max(1));
    bool moved = false;
    for (const int antenna : d_heard) {
        const auto fit_at = [&](int delay) {
            const int skipped = std::clamp(-first - delay, 0, length);
            const int count = std::min(length, lags - first - delay) - skipped;
            if (count <= 0)
                return 0.0F;
            return d_weights.segment(skipped, count)
                .dot(powers.col(antenna).segment(first + delay + skipped, count).matrix());
        };
        int best = 0;
        double best_fit = fit_at(0) + surprise;
        const int search = d_peaks[antenna] < 0 ? -1 : std::min(d_reach, widest_search);
        for (int step = -search; step <= search; ++step) {
            const int delay = d_peaks[antenna] - centre + step;
            // Fading alone can move a profile by a sample.
            if (const float fit = fit_at(delay); fit > best_fit && std::abs(delay) > 1) {
                best_fit = fit;
                best = delay;
            }
        }
        moved = moved || best != delays[antenna];
        delays[antenna] = best;
    }
    return moved;
}

void antenna_aligner::align(const Eigen::ArrayXXf& powers, double count, std::vector<int>& delays)
{
    d_count = count;
    delays.assign(powers.cols(), 0);
    d_peaks.assign(powers.cols(), -1);
    d_heard.clear();
    d_trial.clear();
    for (int antenna = 0; antenna < powers.cols(); ++antenna) {
        const Eigen::ArrayXf& column = d_column = powers.col(antenna) * d_preference;
        const float peak = column.maxCoeff();
        if (peak > 0)
            d_heard.push_back(antenna);
        if (evidence_of(peak, count) > surprise) {
            d_peaks[antenna] =
                static_cast<int>(std::find(column.begin(), column.end(), peak) - column.begin());
            d_trial.push_back(d_peaks[antenna]);
        }
    }
    if (d_trial.empty() || d_heard.size() < 2)
        return;
    const auto middle = d_trial.begin() + static_cast<std::ptrdiff_t>(d_trial.size() / 2);
    std::nth_element(d_trial.begin(), middle, d_trial.end());
    const int usual_peak = *middle;

    // A few stray antennas are found from the shared window; many, from their peaks.
    double best = fit_profile(powers, delays);
    for (const bool from_peaks : { false, true }) {
        d_trial.assign(powers.cols(), 0);
        for (const int antenna : d_heard)
            if (from_peaks && d_peaks[antenna] >= 0)
                d_trial[antenna] = d_peaks[antenna] - usual_peak;
        double likelihood = from_peaks ? fit_profile(powers, d_trial) : best;
        for (int round = 0; round < most_rounds && fit_delays(powers, d_trial); ++round)
            likelihood = fit_profile(powers, d_trial);
        if (likelihood > best) {
            best = likelihood;
            delays = d_trial;
        }
    }
}

} // namespace gr::langevin
