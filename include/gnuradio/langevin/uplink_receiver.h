// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/api.h>
#include <gnuradio/langevin/detector.h>
#include <gnuradio/langevin/frame_layout.h>
#include <gnuradio/langevin/packet_format.h>
#include <gnuradio/sync_block.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace gr::langevin {

/// What an output of uplink_receiver carries for each frame.
enum class receiver_output {
    labels,        ///< uint8     [S][K][U]; 0 for an absent user
    points,        ///< complex64 [S][K][U]
    llr,           ///< float32   [S][K][bits of all users]; 0 for an absent user
    equalized,     ///< complex64 [S][K][U], unbiased MMSE
    valid,         ///< uint8     [U], 0 for an absent user
    estimated_ser, ///< float32   [U]
    payloads,      ///< uint8     [packet][U][max_payload]; zeros after each, and for a bad packet
    lengths,       ///< int32     [packet][U]
    packet_ok      ///< uint8     [packet][U]
};

struct uplink_settings {
    /// Its antennas and users are taken from the array and the layout.
    detector_settings detector;
    /// The most rounds of re-estimation from soft decisions.
    int refinements = 8;
    sample_type samples = sample_type::fc32;
    /// Applies to the modulations that messages and tags name.
    std::string labelling = "gray";
    /// The ports in order. Each is optional, and computed only while connected.
    std::vector<receiver_output> outputs{ receiver_output::labels,
                                          receiver_output::points,
                                          receiver_output::llr };
    /// Each frame on output 0 also gets its statistics as a tag "statistics".
    bool tag_statistics = false;
    /// What the users send, if it is to be decoded.
    std::optional<packet_format> packets;
    int passes = 8; ///< between detector and decoder; 1 is no feedback
};

/// The whole receiver. One item is one frame: samples [slot][R][slot_len] in, decisions out.
/// The input's tags go to every output.
///
/// With a packet format, the port "packets" publishes each good packet that is not empty as a PDU,
/// with its "user", "frame", "packet" within the frame, and the frame's "rx_time" if it has one.
/// A PDU that a client has split comes out whole, with those of its last packet.
///
/// The port "statistics" publishes a dictionary per frame. The port "settings", and a tag of that
/// name, change settings. Setters are safe from any thread and apply from the next frame; one
/// that throws std::invalid_argument has changed nothing.
class LANGEVIN_API uplink_receiver : virtual public gr::sync_block
{
public:
    using sptr = std::shared_ptr<uplink_receiver>;

    static sptr
    make(const frame_layout& layout, int num_antennas, const uplink_settings& settings = {});

    /// While LLRs are connected, the bits of all users must add up as before.
    virtual void set_constellations(const std::vector<constellation>& constellations) = 0;
    virtual void set_schedule(const langevin::schedule& schedule) = 0;
    virtual void set_method(const std::string& method, const std::string& model) = 0;
    virtual void set_budget(std::int64_t budget) = 0;
    /// Seconds for a frame; 0 is no limit. With one, a live block that is behind skips frames,
    /// which come out as zeros with a tag "skipped".
    virtual void set_deadline(double seconds) = 0;
    /// By default a block is live if a radio or a throttle is upstream.
    virtual void set_live(std::optional<bool> live) = 0;
    virtual void set_refinements(int refinements) = 0;

    /// What is in force, whether a setter, a message or a tag set it.
    virtual std::vector<constellation> constellations() const = 0;
    virtual langevin::schedule schedule() const = 0;
    virtual std::string method() const = 0;
    virtual std::int64_t budget() const = 0;
    virtual double deadline() const = 0;
    virtual std::optional<bool> live() const = 0;
    virtual int refinements() const = 0;

    /// The statistics summed so far.
    virtual pmt::pmt_t totals() const = 0;
};

} // namespace gr::langevin
