// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace gr::langevin {

/// CRC-24A of TS 38.212: polynomial 0x864CFB, highest bit first, from 0 and not inverted.
std::uint32_t crc24(const std::uint8_t* bytes, int count);

} // namespace gr::langevin
