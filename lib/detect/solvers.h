// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "modulation/alphabet.h"
#include "detect/channel_solver.h"

#include <memory>

namespace gr::langevin {

/// The solver of `settings.method`, or std::invalid_argument. Both arguments must outlive it.
std::unique_ptr<channel_solver> make_solver(const alphabet& users,
                                            const detector_settings& settings);

} // namespace gr::langevin
