// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <pmt/pmt.h>

#include <cstdint>
#include <optional>

namespace gr::langevin {

/// Tells the time of any sample from a radio's tags "rx_time" and "rx_rate".
class stream_clock
{
public:
    /// With a `sample_rate` of 0, it waits for a tag to give the rate.
    explicit stream_clock(double sample_rate);

    /// Ignores other tags, and malformed ones.
    void read_tag(std::int64_t sample, const pmt::pmt_t& key, const pmt::pmt_t& value);

    bool lacks_rate() const { return d_sample && d_rate == 0; }
    /// Whole seconds and a fraction, as UHD gives them.
    std::optional<pmt::pmt_t> time_of(std::int64_t sample) const;

private:
    double d_rate;
    std::optional<std::int64_t> d_sample; ///< where the latest time was tagged
    std::uint64_t d_seconds = 0;
    double d_fraction = 0;
};

} // namespace gr::langevin
