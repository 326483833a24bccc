// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/langevin/packet_format.h>

#include "coding/crc.h"
#include "coding/ldpc_layout.h"
#include "support/require.h"

#include <algorithm>
#include <array>
#include <utility>

namespace gr::langevin {
namespace {

using packet_buffer = std::array<std::uint8_t, max_information_bits / 8>;

constexpr int pdu_header_bytes = 2;
constexpr int pdu_crc_bytes = 3;

/// The 16-bit fields of Agora's header.
enum agora_field { agora_frame, agora_symbol, agora_user, agora_length, agora_crc, agora_fields };

int read_field(const packet_buffer& packet, std::size_t field)
{
    return packet[2 * field] | packet[2 * field + 1] << 8;
}

void write_field(packet_buffer& packet, std::size_t field, std::uint32_t value)
{
    packet[2 * field] = value & 0xFF;
    packet[2 * field + 1] = value >> 8 & 0xFF;
}

/// 802.11's x^7 + x^4 + 1, from Agora's start value.
void add_wlan_sequence(std::uint8_t* bytes, int count)
{
    static constexpr auto period = [] {
        std::array<std::uint8_t, 127> mask{};
        unsigned state = 0x5D;
        for (std::uint8_t& byte : mask) {
            for (int bit = 0; bit < 8; ++bit) {
                state = state >> 1 | ((state ^ state >> 3) & 1) << 6;
                byte = static_cast<std::uint8_t>(byte << 1 | state >> 6);
            }
        }
        return mask;
    }();
    for (int i = 0; i < count; ++i)
        bytes[i] ^= period[i % period.size()];
}

/// The Gold sequence of TS 38.211 section 5.2.1, into each byte from its lowest bit.
void add_gold_sequence(std::uint32_t seed, std::uint8_t* bytes, int count)
{
    std::uint32_t first = 1;
    std::uint32_t second = seed;
    for (int i = -1600 / 8; i < count; ++i) {
        if (i >= 0)
            bytes[i] ^= (first ^ second) & 0xFF;
        first = first >> 8 | ((first ^ first >> 3) & 0xFF) << 23;
        second = second >> 8 | ((second ^ second >> 1 ^ second >> 2 ^ second >> 3) & 0xFF) << 23;
    }
}

} // namespace

packet_format::packet_format(framing kind, ldpc_code code, int stride, int bits_per_symbol)
    : d_framing(kind), d_code(std::move(code)), d_stride(stride), d_bits_per_symbol(bits_per_symbol)
{
    require(max_payload() > 0, "a code block of ", d_code.k(), " bits has no room for a payload");
}

packet_format packet_format::pdu(int vectors, int bits_per_symbol, double rate)
{
    require_range("the vectors of a frame", vectors, 1, 1 << 27);
    require_range("bits_per_symbol", bits_per_symbol, 1, 8);
    require_range("the code rate", rate, 0.05, 0.93);
    for (int packets = 1;; ++packets) {
        const int n = vectors / packets * bits_per_symbol;
        const int k = static_cast<int>(n * rate / 8 + 1e-9) * 8;
        require(k / 8 > pdu_header_bytes + pdu_crc_bytes,
                vectors,
                " symbols of ",
                bits_per_symbol,
                " bits at code rate ",
                rate,
                " have no room for a payload");
        if (k <= most_information_bits(static_cast<double>(k) / n))
            return { framing::pdu, { k, n, bits_per_symbol }, vectors / packets, bits_per_symbol };
    }
}

packet_format packet_format::agora(
    const ldpc_code& code, int subcarriers, int bits_per_symbol, bool scrambled, int first_user)
{
    require_range("first_user", first_user, 0, 0xFFFF);
    require_range("bits_per_symbol", bits_per_symbol, 1, 8);
    require(code.n() <= std::int64_t{ subcarriers } * bits_per_symbol,
            "a code block of ",
            code.n(),
            " bits does not fit ",
            subcarriers,
            " subcarriers of ",
            bits_per_symbol,
            " bits");
    packet_format format(scrambled ? framing::agora : framing::unscrambled_agora,
                         code,
                         subcarriers,
                         bits_per_symbol);
    format.d_first_user = first_user;
    return format;
}

int packet_format::header_bytes() const
{
    return d_framing == framing::pdu ? pdu_header_bytes : 2 * agora_fields;
}

int packet_format::max_payload() const
{
    return packet_bytes() - header_bytes() - (d_framing == framing::pdu ? pdu_crc_bytes : 0);
}

void packet_format::scramble(std::uint8_t* packet, int user, int index) const
{
    if (d_framing == framing::pdu)
        add_gold_sequence((user & 0xFFFF) << 15 | (index & 0x7FFF), packet, packet_bytes());
    else if (d_framing == framing::agora)
        add_wlan_sequence(packet, packet_bytes());
}

void packet_format::encode(
    const std::uint8_t* payload, int size, int user, int index, std::uint8_t* labels) const
{
    require_range("the bytes of a payload", size, 0, max_payload());
    packet_buffer packet{};
    std::copy_n(payload, size, packet.begin() + header_bytes());
    if (d_framing == framing::pdu) {
        write_field(packet, 0, size);
        const int covered = packet_bytes() - pdu_crc_bytes;
        const std::uint32_t crc = crc24(packet.data(), covered);
        for (int i = 0; i < pdu_crc_bytes; ++i)
            packet[covered + i] = crc >> (16 - 8 * i) & 0xFF;
    } else {
        write_field(packet, agora_symbol, index);
        write_field(packet, agora_user, d_first_user + user);
        write_field(packet, agora_length, size);
        write_field(packet, agora_crc, crc24(payload, size));
    }
    scramble(packet.data(), user, index);

    std::vector<std::uint8_t> bits(d_code.k());
    for (int i = 0; i < 8 * packet_bytes(); ++i)
        bits[i] = packet[i / 8] >> bit_place(i) & 1;
    std::vector<std::uint8_t> sent(static_cast<std::size_t>(d_stride) * d_bits_per_symbol);
    d_code.encode(bits.data(), sent.data());
    const std::uint8_t* next = sent.data();
    for (int i = 0; i < d_stride; ++i) {
        labels[i] = 0;
        for (int bit = 0; bit < d_bits_per_symbol; ++bit)
            labels[i] = static_cast<std::uint8_t>(labels[i] << 1 | *next++);
    }
}

std::optional<int>
packet_format::unpack(const std::uint8_t* bits, int user, int index, std::uint8_t* payload) const
{
    packet_buffer packet{};
    for (int i = 0; i < 8 * packet_bytes(); ++i)
        packet[i / 8] |= bits[i] << bit_place(i);
    // Zeros have a CRC of zero, and are what a dead link decodes to.
    const bool blank = packet == packet_buffer{};
    scramble(packet.data(), user, index);

    const std::uint8_t* contents = packet.data() + header_bytes();
    const int size = read_field(packet, d_framing == framing::pdu ? 0 : agora_length);
    std::fill_n(payload, max_payload(), 0);
    if (blank || size > max_payload())
        return std::nullopt;
    const bool intact =
        d_framing == framing::pdu
            ? crc24(packet.data(), packet_bytes()) == 0
            : static_cast<int>(crc24(contents, size) & 0xFFFF) == read_field(packet, agora_crc);
    // Agora scrambles all users alike, so only the header tells whose packet it is.
    const bool own =
        d_framing == framing::pdu || read_field(packet, agora_user) == d_first_user + user;
    if (!intact || !own)
        return std::nullopt;
    std::copy_n(contents, size, payload);
    return size;
}

} // namespace gr::langevin
