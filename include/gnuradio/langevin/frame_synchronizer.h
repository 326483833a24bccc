// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/langevin/api.h>
#include <gnuradio/langevin/frame_layout.h>

#include <cstdint>
#include <memory>

namespace gr::langevin {

/// Finds frames by their pilots in one sample stream per antenna, and cuts them out. Every frame
/// is searched for anew, so lost samples cost only the frames next to the gap. The streams must
/// stay aligned with one another.
///
///   in 0 to R - 1  complex64 samples
///   out 0          complex64 [slot][R][slot_len], one item per frame, with a tag "frame_start":
///                  the number of the input sample at which its first slot begins
class LANGEVIN_API frame_synchronizer : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<frame_synchronizer>;

    static sptr make(const frame_layout& layout, int num_antennas);

    /// Frames output so far.
    virtual std::uint64_t frames() const = 0;
    /// How many of them did not begin a whole number of frames after the one before.
    virtual std::uint64_t relocks() const = 0;
};

} // namespace gr::langevin
