// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "coding/decoding_loop.h"
#include "coding/packets.h"
#include "receiver/model/link_estimator.h"

namespace gr::langevin {

/// What the detector made of a frame, by [S][K].
struct frame_decisions {
    const std::uint8_t* labels;
    const float* doubt;
    const float* llr; ///< or null
    std::int64_t trajectory_steps;
    std::uint64_t number;
};

/// From a detected frame to packets. Those that decode sharpen the estimates, and the others are
/// then tried again.
class packet_stage
{
public:
    /// Throws std::invalid_argument if the format does not suit the frames or the constellations.
    packet_stage(const packet_format& format,
                 const detector_settings& settings,
                 std::int64_t vectors,
                 int passes,
                 int refinements);

    /// Returns whether the deadline ended the work.
    bool decode(link_estimator& link,
                const frame_decisions& detected,
                const packet_outputs& output,
                const deadline& until);

private:
    int decode_decisions(const frame_decisions& detected, const std::vector<std::uint8_t>& present);
    void sharpen(link_estimator& link, const deadline& until);

    packet_format d_format;
    std::vector<constellation> d_constellations; ///< of unit energy, one each
    std::int64_t d_vectors;
    bool d_feedback;
    int d_refinements;
    decoding_loop d_loop;
    std::vector<float> d_llr;
    std::vector<std::complex<float>> d_points;
};

} // namespace gr::langevin
