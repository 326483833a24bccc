// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/frame_shape.h"

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

namespace gr::langevin {

/// The samples from `first` to `end` of each antenna's stream, in someone else's memory.
/// All other times read as zeros.
struct sample_window {
    const std::vector<const void*>& streams;
    sample_type type;
    std::int64_t first;
    std::int64_t end;

    /// Of `count` samples from `time` on: how many lie before the window, and how many in it.
    std::pair<std::int64_t, std::int64_t> overlap(std::int64_t time, std::int64_t count) const
    {
        const std::int64_t before = std::clamp<std::int64_t>(first - time, 0, count);
        return { before, std::clamp<std::int64_t>(end - time - before, 0, count - before) };
    }

    const char* at(int antenna, std::int64_t time) const
    {
        return static_cast<const char*>(streams[antenna]) + (time - first) * bytes_per_sample(type);
    }

    /// Copies samples as they are, and returns the end of the copy.
    char* copy(int antenna, std::int64_t time, std::int64_t count, char* out) const
    {
        const auto [before, inside] = overlap(time, count);
        const int size = bytes_per_sample(type);
        if (inside < count)
            std::memset(out, 0, count * size);
        if (inside > 0)
            std::memcpy(out + before * size, at(antenna, time + before), inside * size);
        return out + count * size;
    }
};

} // namespace gr::langevin
