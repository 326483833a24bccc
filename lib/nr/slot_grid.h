// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "nr/slot_plan.h"
#include "receiver/received_grid.h"

#include <complex>

namespace gr::langevin::nr {

/// Fills `grid` from the plan's region of `slot` [antenna][symbol][tone], at a level near 1.
/// What is corrupt is left out: an antenna's symbol if much of it is, and otherwise the element,
/// which the plan loses. Returns whether anything was heard.
bool load_grid(const carrier& cell,
               const std::complex<float>* slot,
               slot_plan& plan,
               received_grid& grid);

} // namespace gr::langevin::nr
