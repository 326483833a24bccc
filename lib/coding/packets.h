// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "coding/code_blocks.h"

#include <gnuradio/langevin/packet_format.h>

namespace gr::langevin {

/// Where to write a frame's packets: all three, or none. A bad packet has length 0 and zeros.
struct packet_outputs {
    std::uint8_t* payloads = nullptr; ///< [packet][U][max_payload()]
    std::int32_t* lengths = nullptr;  ///< [packet][U]
    std::uint8_t* ok = nullptr;       ///< [packet][U]
};

/// Blocks that have only decoded when they pass the packet's check.
block_format blocks_of(const packet_format& format);

/// Checks one decoded block and writes it as a packet. `bits` is null if it did not decode.
void write_packet(const packet_format& format,
                  const std::uint8_t* bits,
                  int users,
                  int user,
                  int index,
                  const packet_outputs& output);

/// Decodes without feedback. `llr` is [vectors][U][bits per symbol].
void read_packets(const packet_format& format,
                  const float* llr,
                  std::int64_t vectors,
                  int users,
                  const packet_outputs& output);

} // namespace gr::langevin
