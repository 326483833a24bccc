// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

namespace gr::langevin {

// A PDU that fits a packet is sent as it is. A longer one is sent as fragments, each of which is
//
//   the format's version, 1 byte | the PDU's number, 4 | fragments before, 2 | and after, 2 |
//   its share of the PDU | the CRC-32 of all that, 4
//
// with numbers highest byte first. The CRC tells a fragment from a plain PDU, so users who split
// and users who do not can share a receiver.

using byte_string = std::vector<std::uint8_t>;

/// The payloads that carry a PDU. `number` must differ from that of the user's other recent PDUs.
/// Throws std::invalid_argument if it is too long.
std::vector<byte_string> split_pdu(const byte_string& pdu, std::uint32_t number, int max_payload);

/// Takes one user's good payloads in order.
class pdu_joiner
{
public:
    /// The PDU that this payload completes, if any.
    std::optional<byte_string> add(const std::uint8_t* payload, int size);
    /// PDUs of which some fragments came, but not all.
    std::int64_t incomplete() const { return d_incomplete; }

private:
    void abandon();

    enum class state : std::uint8_t { idle, joining, broken };
    state d_state = state::idle;
    std::uint32_t d_number = 0;
    std::uint32_t d_fragments = 0;
    byte_string d_joined;
    std::int64_t d_incomplete = 0;
};

} // namespace gr::langevin
