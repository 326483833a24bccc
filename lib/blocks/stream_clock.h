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
    /// A `sample_rate` other than 0 overrules the tags, which filters pass on unscaled.
    explicit stream_clock(double sample_rate);

    /// Forgets the time, which does not hold beyond a gap of unknown length.
    void restart() { d_sample.reset(); }
    /// Ignores other tags, and malformed ones.
    void read_tag(std::int64_t sample, const pmt::pmt_t& key, const pmt::pmt_t& value);

    bool lacks_rate() const { return d_sample && d_rate == 0; }
    /// Whole seconds and a fraction, as UHD gives them.
    std::optional<pmt::pmt_t> time_of(std::int64_t sample) const;

private:
    void set_time(std::int64_t sample, const pmt::pmt_t& time);

    double d_rate;
    bool d_rate_is_given;
    std::optional<std::int64_t> d_sample; ///< where the latest time was tagged
    std::uint64_t d_seconds = 0;
    double d_fraction = 0;
};

} // namespace gr::langevin
