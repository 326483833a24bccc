// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/api.h>
#include <gnuradio/langevin/detector.h>
#include <gnuradio/langevin/frame_layout.h>
#include <gnuradio/langevin/frame_report.h>
#include <gnuradio/langevin/packet_format.h>

#include <memory>
#include <optional>

namespace gr::langevin {

struct receiver_settings {
    /// Its antennas and users are the frame's, whatever it says.
    detector_settings detector;
    int refinements = 8;
    /// What the users send, if it is to be decoded.
    std::optional<packet_format> packets;
    int passes = 8; ///< between detector and decoder; 1 is no feedback
};

/// A packet that passed its check.
struct packet {
    int user = 0;
    int index = 0; ///< within the frame
    std::vector<std::uint8_t> payload;
};

/// One frame's decisions, by data element and then by user, and how far to trust them.
struct detected_frame {
    std::vector<std::uint8_t> labels;
    std::vector<std::complex<float>> points;
    std::vector<float> llr; ///< if asked for; positive means 1
    std::vector<packet> packets;
    frame_report report;
};

/// The whole receiver, from one frame's samples to decisions and packets, without a flowgraph. Bad
/// settings throw std::invalid_argument; bad samples never throw. One call at a time.
class LANGEVIN_API receiver
{
public:
    receiver(const frame_layout& layout, int num_antennas, const receiver_settings& settings = {});
    ~receiver();
    receiver(const receiver&) = delete;
    receiver& operator=(const receiver&) = delete;

    /// `samples` is [slot][antenna][slot_len]. `deadline` is in seconds, and 0 for none. The result
    /// lasts until the next call.
    const detected_frame& detect(const void* samples,
                                 sample_type type = sample_type::fc32,
                                 bool soft = false,
                                 double deadline = 0);

private:
    class impl;
    std::unique_ptr<impl> d_impl;
};

} // namespace gr::langevin
