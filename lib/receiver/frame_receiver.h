// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "coding/packets.h"
#include "receiver/frame_shape.h"
#include "support/deadline.h"

#include <gnuradio/langevin/receiver.h>

#include <memory>

namespace gr::langevin {

/// Where to write a frame's results. Null outputs are not computed.
struct frame_outputs {
    decisions decided;           ///< [S][K][...]; an absent user has label 0 and LLRs of 0
    sample* equalized = nullptr; ///< [S][K][U], unbiased MMSE
    sample* channel = nullptr;   ///< [K][R][U], after an unscaled FFT
    packet_outputs packets;      ///< packets_in(S K) for each user; needs a packet format
};

/// Seconds that each stage has taken so far.
struct stage_times {
    double ofdm = 0;
    double pilots = 0;
    double tracking = 0;
    double detection = 0;
};

/// The whole receiver, from one frame's samples to decisions. Frames are independent of one
/// another. Bad settings throw std::invalid_argument; bad samples never throw. One call at a time.
class frame_receiver
{
public:
    frame_receiver(const frame_shape& shape, const receiver_settings& settings);
    ~frame_receiver();

    const frame_shape& shape() const;
    const receiver_settings& settings() const;
    int bits_per_vector() const;

    /// `samples` is [slot][R][slot_len]. With the seed, `number` selects the random numbers.
    /// Every step gives an answer, whatever that takes, and improves on it while there is time.
    /// The report lasts until the next call.
    const frame_report& detect(const void* samples,
                               sample_type type,
                               std::uint64_t number,
                               const frame_outputs& output,
                               const deadline& until = {});

    /// Stops before the detector, and writes one system per vector instead: `channels`
    /// [S][K][U][U] and `received` [S][K][U], under white noise of variance 1. The report has
    /// nothing that needs decisions.
    const frame_report& estimate(const void* samples,
                                 sample_type type,
                                 sample* channels,
                                 sample* received,
                                 const frame_outputs& output);

    const stage_times& times() const;

private:
    class impl;
    std::unique_ptr<impl> d_impl;
};

} // namespace gr::langevin
