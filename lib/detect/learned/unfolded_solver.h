// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "modulation/alphabet.h"
#include "detect/channel_solver.h"

#include <memory>

namespace gr::langevin {

/// U-Langevin. The solvers that are made from one `settings` object share one reading of its model.
std::unique_ptr<channel_solver> make_unfolded_solver(const alphabet& symbols,
                                                     const detector_settings& settings);

} // namespace gr::langevin
