// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/sample_window.h"

#include <cstdint>
#include <memory>
#include <optional>

namespace gr::langevin {

/// Finds frames in unbounded sample streams, and holds no samples itself. It looks for a frame
/// where that is due, and only if it is not there searches a whole frame period.
class frame_finder
{
public:
    explicit frame_finder(const frame_shape& shape);
    ~frame_finder();

    /// The next step reads the samples between these times, which lie at most longest_window()
    /// apart. The first never moves back.
    std::int64_t first_needed() const;
    std::int64_t end_needed() const;
    std::int64_t longest_window() const;

    /// True if a frame may be left in streams that end at this time.
    bool may_find_more(std::int64_t end) const;
    /// Samples from a frame's start to its first FFT window.
    std::int64_t lead_in() const;

    /// Looks once, and moves on. Only at the end of the streams may the window be short. A frame
    /// that is found is written as [slot][R][slot_len], and the time of its first slot returned.
    std::optional<std::int64_t> step(const sample_window& given, void* frame);

private:
    class impl;
    std::unique_ptr<impl> d_impl;
};

} // namespace gr::langevin
