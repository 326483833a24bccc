// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/frame_judge.h"
#include "receiver/sync/pilot_probe.h"

namespace gr::langevin {

/// Judges the starts of a grid, whose known values may be too few to show in any one symbol. The
/// prefixes give the carrier offset, so that each probe can be matched as a whole; it is a turn.
class grid_judge : public frame_judge
{
public:
    /// `shape` must outlive it.
    grid_judge(const frame_shape& shape, std::int64_t origin);

    int turns() const override { return static_cast<int>(d_turns.size()); }
    int spread() const override { return d_spread; }
    int symbol_len() const override { return d_shape.fft_size + d_shape.layout.cp_len; }
    int rows_held() const override { return 24 + turns(); }

    verdict judge(scouts& beams,
                  const sample_window& window,
                  std::int64_t first,
                  std::int64_t count,
                  const std::vector<int>& turns) override;

private:
    /// Times count from a frame's start.
    struct stretch {
        std::int64_t time;
        std::int64_t length;
    };
    struct turn {
        stretch where;
        std::vector<std::vector<sample>> patterns; ///< of its users
        double variance;                           ///< of its contrast on one beam of noise
        float level;             ///< the power that it should have, against the frame's
        Eigen::ArrayXf contrast; ///< [start], as in pilot_scanner
    };

    /// Per sample and beam: for so many starts, and for the one with this index.
    Eigen::ArrayXf powers_of(stretch part, Eigen::Index count) const;
    float power_of(stretch part, Eigen::Index start) const;
    /// [sample]: the coherence of a prefix that starts there with its symbol's end.
    Eigen::ArrayXcf prefix_coherence(const Eigen::MatrixXcf& heard) const;
    /// The share of the energy that the turn's waveforms explain, from d_margin before the first
    /// start to as far after the last.
    Eigen::ArrayXf
    match(const Eigen::MatrixXcf& heard, const turn& wanted, Eigen::Index count, double cycles);

    const frame_shape& d_shape;
    int d_spread;
    int d_margin;
    std::vector<pilot_probe> d_probes;
    int d_block_lags;
    wave_correlator d_slider;
    std::vector<turn> d_turns;
    std::vector<std::int64_t> d_prefixes; ///< the times of some symbols at both ends
    std::vector<stretch> d_data_ends;
    float d_data_level = 1; ///< the power that those should have against the turns', or 1
    std::int64_t d_span = 0;

    Eigen::ArrayXd d_energies; ///< of the beams, before each sample
    Eigen::ArrayXXf d_powers;
};

} // namespace gr::langevin
