// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "support/thread_pool.h"
#include "receiver/frame_shape.h"
#include "receiver/sync/window_placement.h"

#include <memory>
#include <vector>

namespace gr::langevin {

/// From one frame's samples to spectra: timing, DC and carrier offsets, FFTs and least-squares
/// channel estimates. An antenna that lost a slot comes out as zeros.
class demodulator
{
public:
    demodulator(frame_shape shape, int threads);
    ~demodulator();

    const frame_shape& shape() const { return d_shape; }
    void process(const void* samples, sample_type type, const spectra& output);

private:
    struct workspace;
    struct carrier {
        double cycles = 0; ///< per sample
        double variance = 1;
    };

    void read(int antenna, frame_layout::position from, int count, sample* out) const;
    bool is_blank(int slot, int antenna) const;
    void find_live_antennas();
    frame_layout::position pilot_window(int user, int antenna) const;
    carrier measure_carrier(int user, workspace& work) const;
    void find_timing();
    sample measure_dc_offset(int antenna) const;
    void transform_pilot(int user, workspace& work, const spectra& output);
    void transform_symbol(int symbol, double cycles, workspace& work, sample* output) const;

    frame_shape d_shape;
    thread_pool d_pool;
    std::vector<std::unique_ptr<workspace>> d_workspaces;
    std::vector<int> d_empty_bins;
    Eigen::ArrayXcf d_inverse_training; ///< by tone
    std::vector<int> d_idle_lens;       ///< by slot, the samples before its first signal

    // Of the frame in hand:
    const void* d_samples = nullptr;
    sample_type d_type = sample_type::fc32;
    std::vector<bool> d_lost_slots; ///< blank on all antennas
    std::vector<sample> d_dc_offsets;
    std::vector<int> d_live;
    std::vector<int> d_scouts; ///< a few of the live antennas, spread over the array
    std::vector<int> d_others;
    window_plan d_timing;
    std::vector<float> d_empty_power; ///< [U][R]
};

} // namespace gr::langevin
