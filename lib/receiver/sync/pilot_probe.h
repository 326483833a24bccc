// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/lane_signals.h"
#include "receiver/frame_shape.h"
#include "receiver/ofdm/fft.h"

#include <Eigen/Core>

#include <vector>

namespace gr::langevin {

/// A stretch of the frame in which some users send known waveforms, by which they can be timed.
struct pilot_probe {
    frame_layout::position start; ///< of its first prefix
    int repeats = 1;              ///< of the waveforms, each right after the last
    std::vector<int> users;
    Eigen::MatrixXcf waves; ///< time x those users

    int length() const { return static_cast<int>(waves.rows()); }
};

/// Each user is in one probe. They are the pattern's turns or, in a grid, begin with the anchors.
std::vector<pilot_probe> probes_of(const frame_shape& shape);

int longest_of(const std::vector<pilot_probe>& probes);

/// Time x user: the known part of what all users send from a position on, after an unscaled FFT.
Eigen::MatrixXcf known_waves(const frame_shape& shape, frame_layout::position from, int count);

/// Slides waveforms over up to sixteen signals at once. One per thread.
class wave_correlator
{
public:
    wave_correlator(int longest_wave, int lags, int most_signals);

    /// The samples of a signal that all lags of the longest wave cover.
    int span() const { return d_span; }

    /// What match() takes for a waveform, which counts as having an energy of 1.
    std::vector<sample> pattern_of(const Eigen::VectorXcf& wave);

    /// Takes columns of span() samples, and undoes an offset of `cycles` per sample.
    void load(const Eigen::Ref<const Eigen::MatrixXcf>& signals, double cycles);
    /// Lag x signal: the squared size of the correlation. There may be a few more lags.
    void match(const std::vector<sample>& pattern, Eigen::ArrayXXf& powers);

private:
    int d_pieces; ///< of each signal's lags, which fill the lanes
    int d_piece_lags;
    int d_piece_span;
    int d_span;
    int d_signals = 0;
    fourier_transform d_transform;
    fourier_transform::signals d_spectra;
    fourier_transform::signals d_matches;
    double d_cycles = 0;
    std::vector<sample> d_rotation;
};

/// Sets values[i] to `first` turned back by i times `cycles`.
void fill_turning(std::complex<double> first, double cycles, std::vector<sample>& values);

} // namespace gr::langevin
