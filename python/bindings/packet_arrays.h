// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "coding/packets.h"

#include <pybind11/numpy.h>

namespace gr::langevin {

/// The arrays of coding.Packets.
class packet_arrays
{
public:
    packet_arrays(const packet_format& format, std::int64_t vectors, int users)
        : d_payloads({ format.packets_in(vectors), users, format.max_payload() }),
          d_lengths({ format.packets_in(vectors), users }),
          d_ok({ format.packets_in(vectors), users })
    {
    }

    packet_outputs outputs()
    {
        return { d_payloads.mutable_data(),
                 d_lengths.mutable_data(),
                 reinterpret_cast<std::uint8_t*>(d_ok.mutable_data()) };
    }

    pybind11::tuple fields() const { return pybind11::make_tuple(d_payloads, d_lengths, d_ok); }

private:
    pybind11::array_t<std::uint8_t> d_payloads;
    pybind11::array_t<std::int32_t> d_lengths;
    pybind11::array_t<bool> d_ok;
};

} // namespace gr::langevin
