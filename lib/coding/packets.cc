// SPDX-License-Identifier: GPL-3.0-or-later
#include "coding/packets.h"

#include "coding/ldpc_layout.h"

#include <algorithm>
#include <vector>

namespace gr::langevin {

block_format blocks_of(const packet_format& format)
{
    const auto check = [format](const std::uint8_t* bits, int user, int index) {
        std::uint8_t payload[max_information_bits / 8];
        return format.unpack(bits, user, index, payload).has_value();
    };
    return { format.code(), format.bits_per_symbol(), format.stride(), check };
}

void write_packet(const packet_format& format,
                  const std::uint8_t* bits,
                  int users,
                  int user,
                  int index,
                  const packet_outputs& output)
{
    const std::ptrdiff_t at = std::ptrdiff_t{ index } * users + user;
    std::uint8_t* payload = output.payloads + at * format.max_payload();
    std::fill_n(payload, format.max_payload(), 0);
    const auto size = bits ? format.unpack(bits, user, index, payload) : std::nullopt;
    output.lengths[at] = size.value_or(0);
    output.ok[at] = size.has_value();
}

void read_packets(const packet_format& format,
                  const float* llr,
                  std::int64_t vectors,
                  int users,
                  const packet_outputs& output)
{
    const std::ptrdiff_t n = format.code().n();
    const std::ptrdiff_t k = format.code().k();
    const std::ptrdiff_t width = format.bits_per_symbol();
    ldpc_decoder decoder(format.code());
    std::vector<float> words(users * n);
    std::vector<std::uint8_t> bits(users * k);
    std::vector<std::uint8_t> decoded(users);
    for (int index = 0; index < format.packets_in(vectors); ++index) {
        const float* first = llr + width * users * format.stride() * index;
        for (int user = 0; user < users; ++user)
            for (std::ptrdiff_t i = 0; i < n; i += width)
                std::copy_n(
                    first + i * users + user * width, std::min(width, n - i), &words[user * n + i]);
        decoder.decode(words.data(), users, { bits.data(), decoded.data() });
        for (int user = 0; user < users; ++user)
            write_packet(
                format, decoded[user] ? &bits[user * k] : nullptr, users, user, index, output);
    }
}

} // namespace gr::langevin
