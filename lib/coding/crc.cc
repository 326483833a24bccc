// SPDX-License-Identifier: GPL-3.0-or-later
#include "coding/crc.h"

#include <array>

namespace gr::langevin {
namespace {

constexpr int stride = 8;

/// [n][byte]: the remainder of a byte that n more follow, at the top of 32 bits.
using remainders = std::array<std::array<std::uint32_t, 256>, stride>;

constexpr remainders tabulate(std::uint32_t polynomial)
{
    remainders table{};
    for (std::uint32_t byte = 0; byte < 256; ++byte) {
        std::uint32_t state = byte << 24;
        for (auto& row : table) {
            for (int bit = 0; bit < 8; ++bit)
                state = state << 1 ^ (state >> 31 ? polynomial : 0);
            row[byte] = state;
        }
    }
    return table;
}

constexpr remainders tables[] = { tabulate(0x864CFB00),
                                  tabulate(0x80006300),
                                  tabulate(0x10210000) };

} // namespace

std::uint32_t crc(crc_kind kind, const std::uint8_t* bytes, int count)
{
    const remainders& table = tables[static_cast<int>(kind)];
    std::uint32_t state = 0;
    for (; count >= stride; count -= stride, bytes += stride) {
        std::uint32_t next = 0;
        for (int i = 0; i < stride; ++i)
            next ^= table[stride - 1 - i][bytes[i] ^ (i < 3 ? state >> (24 - 8 * i) & 255 : 0)];
        state = next;
    }
    for (int i = 0; i < count; ++i)
        state = state << 8 ^ table[0][state >> 24 ^ bytes[i]];
    return state >> (32 - 8 * crc_bytes(kind));
}

void append_crc(crc_kind kind, std::uint8_t* bytes, int count)
{
    std::uint32_t rest = crc(kind, bytes, count);
    for (int i = crc_bytes(kind) - 1; i >= 0; --i, rest >>= 8)
        bytes[count + i] = static_cast<std::uint8_t>(rest);
}

} // namespace gr::langevin
