// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>

#include <optional>

namespace gr::langevin {

// What a block can learn of its flowgraph, from start() on.

/// The unread items of the shortest input whose source has ended, if any has.
std::optional<int> items_left(const gr::block& block);

/// The unread items of the shortest input.
int items_waiting(const gr::block& block);

/// The most items that an input can hold.
int input_capacity(const gr::block& block, int port);

/// Whether a radio or a throttle upstream sets the pace.
bool has_live_source(const gr::block& block);

/// A number that blocks share if streams connect them, however indirectly.
long stream_group(const gr::block& block);

} // namespace gr::langevin
