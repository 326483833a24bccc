// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/api.h>
#include <gnuradio/langevin/constellation.h>
#include <gnuradio/langevin/frame_layout.h>
#include <gnuradio/sync_block.h>

#include <memory>
#include <vector>

namespace gr::langevin {

/// Estimates the channel, each user's phase and gain, the noise and the transmitters' distortion,
/// and folds them into one U x U system per vector under white noise of variance 1. One item is
/// one frame. The first two outputs feed a mimo_detector of U antennas, U users, S K subcarriers
/// and 1 symbol.
///
///   in 0 to 2  the outputs of ofdm_front_end; the tags of input 1 go to every output
///   out 0      channel    complex64 [S][K][U][U]
///   out 1      received   complex64 [S][K][U]
///   out 2      equalised  complex64 [S][K][U], unbiased MMSE; optional
///   out 3      valid      uint8     [U], 0 for a user who is absent; optional
///
/// An absent user's labels come out as 0. The port "link" publishes a dictionary per frame.
class LANGEVIN_API channel_estimator : virtual public gr::sync_block
{
public:
    using sptr = std::shared_ptr<channel_estimator>;

    /// `constellations` holds one for all users or one each. The estimates are refined from soft
    /// decisions up to `refinements` times. 0 `threads` is all cores.
    static sptr make(const frame_layout& layout,
                     int num_antennas,
                     const std::vector<constellation>& constellations,
                     int refinements = 0,
                     int threads = 0);

    /// Safe from any thread; applies from the next frame.
    virtual void set_refinements(int refinements) = 0;
    /// Likewise. A "modulation" in a tag "settings" on input 1 does the same from its frame on.
    virtual void set_constellations(const std::vector<constellation>& constellations) = 0;

    virtual int refinements() const = 0;
    virtual std::vector<constellation> constellations() const = 0;
};

} // namespace gr::langevin
