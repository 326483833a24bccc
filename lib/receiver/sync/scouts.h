// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/sample_window.h"

#include <Eigen/Core>

#include <cstdint>
#include <vector>

namespace gr::langevin {

/// A few antennas, combined into the beams in which frames are looked for. The beams have no DC
/// offset and no wild samples, and their power is 1 when the air is quiet.
class scouts
{
public:
    static constexpr int most_beams = 4;

    explicit scouts(int antennas) : d_num_antennas(antennas) {}

    /// Takes other antennas at the next survey, as these may be dead.
    void move_on() { d_first_antenna = (d_first_antenna + 1) % d_num_antennas; }

    /// Measures the noise in the quietest stretches. False if all is silent.
    bool survey(const sample_window& window);
    /// Whether that noise comes from some direction: a tone, an interferer or, in frames without
    /// idle samples, a user.
    bool interfered() const { return d_interfered; }
    /// Nulling beams cancel it; the others are single antennas.
    void aim(bool nulling);

    int beams() const { return static_cast<int>(d_weights.cols()); }
    /// Whether the quiet air is independent from beam to beam.
    bool independent() const { return d_nulling || !d_interfered; }

    /// Time x beam; it lasts until the next call.
    const Eigen::MatrixXcf& read(const sample_window& window, std::int64_t time, int count);

private:
    void load(const sample_window& window,
              std::int64_t time,
              int count,
              Eigen::MatrixXcf& out,
              Eigen::Index row) const;
    void measure_quietest(const Eigen::ArrayXf& powers);
    Eigen::MatrixXcf whitening() const;
    Eigen::ArrayXf stretch_powers(const Eigen::MatrixXcf& weights) const;

    int d_num_antennas;
    int d_first_antenna = 0;
    std::vector<int> d_antennas;

    Eigen::MatrixXcf d_stretches;   ///< time x scout: what the survey sampled
    std::vector<int> d_heard;       ///< the stretches that are not blank
    Eigen::RowVectorXcf d_offsets;  ///< each scout's DC
    Eigen::VectorXd d_inverse_rms;  ///< of the noise; 0 for a dead antenna
    Eigen::MatrixXcd d_correlation; ///< of the noise
    bool d_interfered = false;

    bool d_nulling = false;
    Eigen::MatrixXcf d_weights; ///< scout x beam
    float d_usual_power = 1;    ///< of a beam: the median
    Eigen::MatrixXcf d_samples;
    Eigen::MatrixXcf d_beams;
};

} // namespace gr::langevin
