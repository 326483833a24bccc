// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/langevin/api.h>
#include <gnuradio/langevin/carrier_allocation.h>
#include <gnuradio/langevin/detector.h>
#include <gnuradio/langevin/mimo_detector.h>

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

namespace gr::langevin {

/// Stands for gr-digital's OFDM channel estimator, frame equaliser and serialiser, for several
/// antennas and users. Paths may lie up to a quarter of the FFT after the window's start. A carrier
/// offset of whole subcarriers is not searched for.
///
/// Each input is one antenna's tagged stream from a shifted FFT: an OFDM symbol an item, sync words
/// first. For each kind in `outputs` there is a port for each user, in the allocator's order and
/// under a length tag that counts its items: complex64 points, uint8 labels or float32 LLRs.
/// Other tags go to the first item of their OFDM symbol, and those of sync words to the frame's.
class LANGEVIN_API ofdm_mimo_equalizer : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<ofdm_mimo_equalizer>;

    /// The number of users is the allocation's, whatever `detector` says. How far each user filled
    /// the last symbol is found from the samples, unless the frame's first item has a tag
    /// `points_tag_key` that counts each user's points.
    static sptr make(const carrier_allocation& allocation,
                     const detector_settings& detector,
                     const std::string& len_tag_key = "frame_len",
                     const std::vector<detector_output>& outputs = { detector_output::points },
                     int refinements = 8,
                     const std::string& points_tag_key = "");

    /// The frames decided so far.
    virtual std::uint64_t frames() const = 0;
    /// Those that were dropped instead. Each is logged.
    virtual std::uint64_t dropped_frames() const = 0;
};

} // namespace gr::langevin
