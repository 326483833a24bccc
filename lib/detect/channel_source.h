// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/factored_channel.h"

namespace gr::langevin {

/// Where the channels of one call come from. Many threads load from it at once.
class channel_source
{
public:
    virtual ~channel_source() = default;

    virtual std::int64_t num_channels() const = 0;
    virtual std::int64_t num_vectors() const = 0;
    /// Loads a channel with at most `most` of its vectors, and sets its noise level.
    virtual void load(std::int64_t index,
                      int most,
                      factored_channel& channel,
                      gaussian_posterior& space) const = 0;
    /// Once several are solved: a last word on the channel's noise level.
    virtual void adjust_noise(factored_channel&) const {}
    virtual bool adjusts_noise() const { return false; }
};

} // namespace gr::langevin
