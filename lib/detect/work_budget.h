// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/channel_worker.h"

#include <cstdint>
#include <vector>

namespace gr::langevin {

/// Moves the hardest vectors whose next round fits in `steps` to the front, grouped by channel.
/// Returns where each group starts, and last where they end. The choice depends only on the
/// vectors, not on their order.
std::vector<std::size_t>
choose_next_rounds(std::vector<waiting_vector>& waiting, const schedule& plan, std::int64_t steps);

} // namespace gr::langevin
