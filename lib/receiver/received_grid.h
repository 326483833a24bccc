// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/plan.h"

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::langevin {

/// What was received on the elements of a plan, and what was measured on the way there. The
/// demodulator writes it once.
struct received_grid {
    /// I or Q of a sample that lay at the converter's limit, and so was really larger.
    struct clip {
        int row;
        int antenna;
        int time;                      ///< within the FFT window
        std::complex<float> direction; ///< of size 1: in which it was cut, as the FFT saw it
    };

    /// Sized for the plan, and with nothing measured.
    explicit received_grid(const frame_plan& plan);

    /// Sets a row's `heard` and `energies` from its values. What is not finite becomes 0.
    void check_row(const frame_plan& plan, int row);
    /// The same for one antenna, whose energy is known already.
    void set_energy(const frame_plan& plan, int row, int antenna, float energy);

    /// [tile][row][antenna], after an unscaled FFT. Finite, and 0 in lanes that are no tone. A
    /// carrier offset keeps the phase that it has at each row's time.
    kernels::tiled<kernels::complex_lanes> values;
    std::vector<std::uint8_t> heard; ///< [row][antenna], 0 if blank or corrupt; its values are 0
    std::vector<float> energies;     ///< [row][antenna], summed over the tones

    std::vector<float> carrier_offset;     ///< [user], in cycles per sample
    std::vector<float> carrier_offset_var; ///< [user], infinite if it was not measured
    /// The offset, in cycles per sample, that was undone within the windows of rows with data.
    double undone_offset = 0;
    std::vector<float> delay;  ///< [user], of its strongest path after the windows; 0 if unknown
    std::vector<float> timing; ///< [antenna], of the windows after their nominal start
    /// [antenna], the power of one symbol's empty bins; 0 if there are none.
    std::vector<float> noise_floor;
    bool is_quiet = false; ///< there were idle samples, and no interference in them
    std::int64_t clipped_samples = 0;
    std::vector<clip> clips; ///< in order of antenna, then of row
};

} // namespace gr::langevin
