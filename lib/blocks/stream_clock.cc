// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/stream_clock.h"

#include "support/require.h"

#include <cmath>

namespace gr::langevin {
namespace {

bool is_rate(double rate) { return rate >= 1 && rate <= 1e12; }

/// NaN for anything but a real number.
double number_in(const pmt::pmt_t& value)
{
    if (pmt::is_uint64(value))
        return static_cast<double>(pmt::to_uint64(value));
    return pmt::is_real(value) || pmt::is_integer(value) ? pmt::to_double(value) : NAN;
}

} // namespace

stream_clock::stream_clock(double sample_rate)
    : d_rate(sample_rate), d_rate_is_given(sample_rate != 0)
{
    require(sample_rate == 0 || is_rate(sample_rate),
            "sample_rate must be 0 or from 1 to 1e12, not ",
            sample_rate);
}

void stream_clock::read_tag(std::int64_t sample, const pmt::pmt_t& key, const pmt::pmt_t& value)
{
    if (pmt::eq(key, pmt::mp("rx_time"))) {
        set_time(sample, value);
    } else if (pmt::eq(key, pmt::mp("rx_rate")) && !d_rate_is_given && is_rate(number_in(value))) {
        // The samples so far came at the old rate.
        if (const auto now = time_of(sample))
            set_time(sample, *now);
        d_rate = number_in(value);
    }
}

void stream_clock::set_time(std::int64_t sample, const pmt::pmt_t& time)
{
    if (!pmt::is_tuple(time) || pmt::length(time) != 2)
        return;
    const double seconds = number_in(pmt::tuple_ref(time, 0));
    const double fraction = number_in(pmt::tuple_ref(time, 1));
    if (seconds >= 0 && seconds < 0x1p53 && std::abs(fraction) < 0x1p53) {
        d_sample = sample;
        d_seconds = static_cast<std::uint64_t>(seconds);
        d_fraction = fraction;
    }
}

std::optional<pmt::pmt_t> stream_clock::time_of(std::int64_t sample) const
{
    if (!d_sample || d_rate == 0)
        return std::nullopt;
    // Whole seconds go first, so that the fraction is as exact after days as at the tag.
    const auto elapsed = static_cast<double>(sample - *d_sample);
    const double whole = std::floor(elapsed / d_rate);
    const double fraction = d_fraction + std::fma(-whole, d_rate, elapsed) / d_rate;
    const double seconds = static_cast<double>(d_seconds) + whole + std::floor(fraction);
    if (seconds < 0) // A frame's idle samples may begin before the clock does.
        return pmt::make_tuple(pmt::from_uint64(0),
                               pmt::from_double(seconds + fraction - std::floor(fraction)));
    return pmt::make_tuple(pmt::from_uint64(static_cast<std::uint64_t>(seconds)),
                           pmt::from_double(fraction - std::floor(fraction)));
}

} // namespace gr::langevin
