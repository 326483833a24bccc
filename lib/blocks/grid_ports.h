// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/ofdm/resource_grid.h"

#include <gnuradio/types.h>
#include <pmt/pmt.h>

/// A resource grid as the three streams from ofdm_front_end to channel_estimator.
namespace gr::langevin {

void write_grid(const resource_grid& grid, const gr_vector_void_star& ports);
/// The grid then has no interference.
void read_grid(const gr_vector_const_void_star& ports, resource_grid& grid);

/// The streams have no room for interference, so it goes beside the symbols, as a tag.
inline constexpr const char* interference_key = "interference";
pmt::pmt_t interference_tag(const resource_grid& grid);
/// Throws if the tag does not suit the grid.
void read_interference(const pmt::pmt_t& tag, resource_grid& grid);

} // namespace gr::langevin
