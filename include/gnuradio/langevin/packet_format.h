// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/ldpc.h>

#include <cstdint>
#include <optional>

namespace gr::langevin {

/// How users' bytes fill the vectors of a frame, counted in the order [symbol][subcarrier].
/// A packet is one code block, and a user's packet `index` starts at vector index * stride().
/// Vectors that no packet fills carry label 0. Sizes that fit no code block throw
/// std::invalid_argument.
class LANGEVIN_API packet_format
{
public:
    /// Our own: a 16-bit length, the payload, zeros and a CRC-24, scrambled for each user and
    /// index. The frame's `vectors` hold as few packets as the code allows.
    static packet_format pdu(int vectors, int bits_per_symbol, double rate);

    /// Agora's: one packet in each symbol. Its header must name user u as `first_user` + u.
    static packet_format agora(const ldpc_code& code,
                               int subcarriers,
                               int bits_per_symbol,
                               bool scrambled,
                               int first_user = 0);

    const ldpc_code& code() const { return d_code; }
    int bits_per_symbol() const { return d_bits_per_symbol; }
    int stride() const { return d_stride; }
    int packets_in(std::int64_t vectors) const { return static_cast<int>(vectors / d_stride); }
    int max_payload() const;

    /// Writes stride() labels. Throws if `size` is above max_payload(); it may be 0.
    void
    encode(const std::uint8_t* payload, int size, int user, int index, std::uint8_t* labels) const;

    /// From a decoded block's bits to max_payload() bytes, with zeros after the payload. Returns
    /// the payload's size, or nothing if the packet fails its check.
    std::optional<int>
    unpack(const std::uint8_t* bits, int user, int index, std::uint8_t* payload) const;

private:
    enum class framing { pdu, agora, unscrambled_agora };

    packet_format(framing kind, ldpc_code code, int stride, int bits_per_symbol);
    int packet_bytes() const { return d_code.k() / 8; }
    int header_bytes() const;
    /// Where bit i of the code block stands in its byte.
    int bit_place(int i) const { return d_framing == framing::pdu ? 7 - i % 8 : i % 8; }
    void scramble(std::uint8_t* packet, int user, int index) const;

    framing d_framing;
    ldpc_code d_code;
    int d_stride;
    int d_bits_per_symbol;
    int d_first_user = 0;
};

} // namespace gr::langevin
