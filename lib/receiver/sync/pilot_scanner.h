// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/pilot_probe.h"
#include "receiver/sync/scouts.h"

#include <Eigen/Core>

#include <cstdint>
#include <vector>

namespace gr::langevin {

/// Slides training symbols over the beams. One symbol is short enough to need no carrier offset.
class pilot_scanner
{
public:
    /// What a training symbol that starts at each of some successive times would find there.
    struct profile {
        std::int64_t first = 0;
        /// The share of the energy that it explains.
        Eigen::ArrayXf match;
        /// By how much the match within spread() lags stands out from that around them. Whatever
        /// is stationary gives 0 on average, be it noise, data or a tone; a clean pilot about 0.8.
        Eigen::ArrayXf contrast;
        /// Per sample and beam.
        Eigen::ArrayXf power;
    };

    explicit pilot_scanner(const frame_shape& shape);

    /// Users who train at the same time send a chord; equal chords have one number.
    int chord_of(int user) const { return d_chord_of_user[user]; }
    int chords() const { return static_cast<int>(d_chords.size()); }
    /// The standard deviation of a chord's contrast on one beam of noise.
    double deviation(int chord) const { return d_chords[chord].deviation; }

    int prefix_len() const { return d_prefix_len; }
    int symbol_len() const { return d_symbol_len; }
    /// The odd number of lags over which a pilot's paths are added up.
    int spread() const { return d_spread; }

    void scan(scouts& beams,
              const sample_window& window,
              int chord,
              std::int64_t first,
              std::int64_t count,
              profile& out);

private:
    struct chord {
        std::vector<std::vector<sample>> patterns; ///< of each user's symbol
        double deviation = 0;
    };

    void add_chord(const std::vector<std::vector<sample>>& trainings);
    void
    match_block(const Eigen::MatrixXcf& beams, const chord& wanted, float* match, float* power);

    int d_prefix_len;
    int d_symbol_len;
    int d_block_lags;
    int d_spread = 1;
    double d_occupancy; ///< the share of the band that the users fill
    std::vector<chord> d_chords;
    std::vector<int> d_chord_of_user;

    wave_correlator d_slider;
    Eigen::ArrayXXf d_powers;
    Eigen::ArrayXf d_energies, d_explained;
    std::vector<float> d_match, d_power;
    std::vector<double> d_sums;
};

} // namespace gr::langevin
