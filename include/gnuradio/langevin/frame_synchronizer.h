// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/langevin/api.h>
#include <gnuradio/langevin/frame_layout.h>

#include <cstdint>
#include <memory>

namespace gr::langevin {

/// Finds frames by their pilots in one sample stream per antenna, and cuts them out. Each frame is
/// checked where it is due and searched for if it is not there, so lost samples cost only the
/// frames next to the gap. The streams must stay aligned with one another.
///
///   in 0 to R - 1  samples of the given type
///   out 0          the same as [slot][R][slot_len], one item per frame
///
/// A frame's tag "frame_start" is the number of the input sample at which its first slot begins.
/// If input 0 has tags "rx_time", the frame's tag of that name is the time of this sample.
/// Other tags go to the frame in which they lie, or else to the next; one that several inputs
/// share comes out once. Each start or unlock begins a new stream, counted from 0.
class LANGEVIN_API frame_synchronizer : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<frame_synchronizer>;

    /// `sample_rate` serves "rx_time". With 0, tags "rx_rate" give the rate.
    static sptr make(const frame_layout& layout,
                     int num_antennas,
                     sample_type type = sample_type::fc32,
                     double sample_rate = 0);

    /// Frames output so far.
    virtual std::uint64_t frames() const = 0;
    /// How many of them did not begin a whole number of frames after the one before.
    virtual std::uint64_t relocks() const = 0;
};

} // namespace gr::langevin
