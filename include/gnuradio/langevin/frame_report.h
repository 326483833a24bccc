// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/detector.h>

#include <cstdint>
#include <string>
#include <vector>

namespace gr::langevin {

/// Something that is wrong with a frame, and its likeliest cause.
struct note {
    std::string kind; ///< one word that stays the same from frame to frame
    std::string text; ///< a sentence, with the values
};

/// What was measured in a frame. Dead antennas and absent users have zeros.
struct frame_report {
    std::vector<std::uint8_t> valid;   ///< [U]
    std::vector<float> estimated_ser;  ///< [U]; 1 for an absent user
    std::vector<float> distortion;     ///< [U], left after the transmitter's model
    std::vector<float> compression;    ///< [U], the power that this model removed
    std::vector<float> carrier_offset; ///< [U], in cycles per sample
    std::vector<float> delay;          ///< [U], of the strongest path within the windows
    std::vector<float> noise_var;      ///< [R], after an unscaled FFT
    std::vector<float> timing;         ///< [R], by how many samples the windows were delayed
    int refinements = 0;

    int lost_packets = 0;             ///< slots of single antennas that were blank or corrupt
    int dropped_antennas = 0;         ///< left out of the whole frame
    std::int64_t clipped_samples = 0; ///< in the data symbols
    std::vector<note> notes;

    statistics counts; ///< the detector's; `cut_short` is for the whole frame
};

} // namespace gr::langevin
