// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <Eigen/Core>

#include <vector>

namespace gr::langevin {

/// Finds by how many samples each antenna's radio is late against the others. All antennas see
/// one delay profile, faded; they get delays of their own only if that explains them better.
class antenna_aligner
{
public:
    /// Paths are spread over about `reach` of the lags. A peak that is further than twice that from
    /// the middle counts only `stray_weight` times.
    antenna_aligner(int lags, int reach, float stray_weight);

    /// `powers` is lag x antenna: the mean of `count` matches, each 1 on average in noise. The
    /// column of an antenna that heard nothing is 0.
    void align(const Eigen::ArrayXXf& powers, double count, std::vector<int>& delays);

private:
    /// Fits the profile to the antennas at these delays, and returns the log-likelihood.
    double fit_profile(const Eigen::ArrayXXf& powers, const std::vector<int>& delays);
    /// Moves each antenna to where it fits the profile best. False if none moved.
    bool fit_delays(const Eigen::ArrayXXf& powers, std::vector<int>& delays);

    int d_reach;
    Eigen::ArrayXf d_preference; ///< [lag]
    Eigen::ArrayXf d_column;
    double d_count = 1;
    std::vector<int> d_heard; ///< the antennas
    std::vector<int> d_peaks; ///< [antenna], the strongest lag; -1 if it may be noise
    std::vector<int> d_trial;
    Eigen::ArrayXf d_profile;
    Eigen::VectorXf d_weights;
};

/// Adds `weight` times `values`, moved to `delay` places earlier. What leaves at one end enters at
/// the other.
void add_advanced(const Eigen::Ref<const Eigen::ArrayXf>& values,
                  float weight,
                  int delay,
                  Eigen::ArrayXf& sum);

/// The log-likelihood ratio of a signal, if the mean of `count` powers is `ratio` times the noise.
double evidence_of(double ratio, double count);

/// What an assumption must gain in log-likelihood before it replaces the usual one.
inline constexpr double surprise = 12;

} // namespace gr::langevin
