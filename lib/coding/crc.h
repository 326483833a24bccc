// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace gr::langevin {

/// CRC-24A, CRC-24B and CRC-16 of TS 38.212: highest bit first, from 0 and not inverted.
enum class crc_kind : std::uint8_t { a24, b24, c16 };

constexpr int crc_bytes(crc_kind kind) { return kind == crc_kind::c16 ? 2 : 3; }

/// It is 0 for bytes that end in their CRC.
std::uint32_t crc(crc_kind kind, const std::uint8_t* bytes, int count);
/// Writes the CRC behind the bytes.
void append_crc(crc_kind kind, std::uint8_t* bytes, int count);

inline std::uint32_t crc24(const std::uint8_t* bytes, int count)
{
    return crc(crc_kind::a24, bytes, count);
}

} // namespace gr::langevin
