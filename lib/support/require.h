// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <sstream>
#include <stdexcept>

namespace gr::langevin {

/// Throws std::invalid_argument with the parts as its message, unless `holds`.
template <typename... Parts>
void require(bool holds, const Parts&... parts)
{
    if (holds)
        return;
    std::ostringstream message;
    (message << ... << parts);
    throw std::invalid_argument(message.str());
}

/// Refuses NaN too.
template <typename T>
void require_range(const char* name, T value, T lowest, T highest)
{
    require(value >= lowest && value <= highest,
            name,
            " must be from ",
            lowest,
            " to ",
            highest,
            ", not ",
            value);
}

} // namespace gr::langevin
