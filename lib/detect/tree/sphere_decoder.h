// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "modulation/alphabet.h"
#include "detect/channel_solver.h"

#include <cstdint>
#include <memory>

namespace gr::langevin {

/// Exact maximum-likelihood search. A vector that needs more than `node_limit` tree nodes gets
/// the best answer found by then or that of a K-best search, and counts as unfinished.
std::unique_ptr<channel_solver> make_sphere_decoder(const alphabet& symbols,
                                                    std::int64_t node_limit);

} // namespace gr::langevin
