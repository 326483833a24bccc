// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace gr::langevin::kernels {

/// SplitMix64: advances `state` and returns 64 random bits.
inline std::uint64_t next_random(std::uint64_t& state)
{
    state += 0x9e3779b97f4a7c15;
    std::uint64_t bits = (state ^ (state >> 30)) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
    return bits ^ (bits >> 31);
}

/// An independent seed for each index, so that no result depends on the order of work.
inline std::uint64_t derive_seed(std::uint64_t seed, std::uint64_t index)
{
    std::uint64_t state = next_random(seed) ^ index;
    return next_random(state);
}

} // namespace gr::langevin::kernels
