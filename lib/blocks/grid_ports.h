// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/frame_shape.h"
#include "receiver/received_grid.h"

#include <gnuradio/types.h>

// A grid on the three streams between ofdm_front_end and channel_estimator.
namespace gr::langevin {

/// The tag on the second stream for a frame whose idle samples were not quiet.
inline constexpr const char* interference_key = "interference";

void write_grid(const frame_shape& shape,
                const received_grid& grid,
                const gr_vector_void_star& ports);
void read_grid(const frame_shape& shape,
               const gr_vector_const_void_star& ports,
               received_grid& grid);

} // namespace gr::langevin
