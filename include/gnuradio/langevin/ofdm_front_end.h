// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/api.h>
#include <gnuradio/langevin/frame_layout.h>
#include <gnuradio/sync_block.h>

#include <memory>

namespace gr::langevin {

/// Finds each antenna's timing and each user's carrier offset, and takes a frame to the frequency
/// domain. One item is one frame. T counts the bins that the training symbol occupies, in order
/// of frequency.
///
///   in 0   samples       [slot][R][slot_len] of the given type
///   out 0  pilots        complex64 [U][T][R], what each user's pilot gave over what it sent;
///                        zeros for a layout without pilots of their own
///   out 1  symbols       complex64 [S][T][R], data and known symbols in order of time; a tag
///                        "interference" tells channel_estimator that there may be some
///   out 2  measurements  float32: [U] carrier offsets in cycles per sample, [U] their variances,
///                        [U] delays within the windows and [R] offsets of the windows in samples,
///                        [R] powers of the pilots' empty bins
class LANGEVIN_API ofdm_front_end : virtual public gr::sync_block
{
public:
    using sptr = std::shared_ptr<ofdm_front_end>;

    /// 0 `threads` is all cores.
    static sptr make(const frame_layout& layout,
                     int num_antennas,
                     sample_type type = sample_type::fc32,
                     int threads = 0);
};

} // namespace gr::langevin
