// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "support/require.h"

#include <gnuradio/langevin/detector.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>

#include <limits>

namespace gr::langevin {

template <typename T>
using array = pybind11::array_t<T, pybind11::array::c_style | pybind11::array::forcecast>;
using samples = array<std::complex<float>>;

inline frame
frame_of(const samples& channel, const samples& received, const detector_settings& settings)
{
    require(channel.ndim() == 3 && received.ndim() == 3 && channel.shape(0) == received.shape(0) &&
                channel.shape(1) == settings.num_antennas &&
                channel.shape(2) == settings.num_users &&
                received.shape(2) == settings.num_antennas,
            "H must be [F, ",
            settings.num_antennas,
            ", ",
            settings.num_users,
            "] and y [F, S, ",
            settings.num_antennas,
            "]");
    require(std::max(received.shape(0), received.shape(1)) < std::numeric_limits<int>::max() / 4,
            "too many vectors for one call: ",
            received.shape(0),
            " x ",
            received.shape(1));
    return { static_cast<int>(received.shape(0)),
             static_cast<int>(received.shape(1)),
             channel.data(),
             received.data() };
}

} // namespace gr::langevin
