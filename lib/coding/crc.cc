// SPDX-License-Identifier: GPL-3.0-or-later
#include "coding/crc.h"

#include <array>

namespace gr::langevin {
namespace {

constexpr std::array<std::uint32_t, 256> remainders = [] {
    std::array<std::uint32_t, 256> table{};
    for (std::uint32_t byte = 0; byte < table.size(); ++byte) {
        std::uint32_t state = byte << 16;
        for (int bit = 0; bit < 8; ++bit)
            state = state << 1 ^ (state & 0x800000 ? 0x1864CFB : 0);
        table[byte] = state;
    }
    return table;
}();

} // namespace

std::uint32_t crc24(const std::uint8_t* bytes, int count)
{
    std::uint32_t state = 0;
    for (int i = 0; i < count; ++i)
        state = (state << 8 & 0xFFFFFF) ^ remainders[state >> 16 ^ bytes[i]];
    return state;
}

} // namespace gr::langevin
