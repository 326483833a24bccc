// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/plan.h"

namespace gr::langevin {

/// Throws std::invalid_argument if a receiver of this size would exceed the limits on memory.
/// Call it before anything is sized.
void check_plan_size(std::int64_t antennas,
                     std::int64_t users,
                     std::int64_t rows,
                     std::int64_t tones);

/// Sizes `known`, `data` and `positions` for the plan's users, rows and tones, with nothing sent.
/// It checks the size first.
void clear_elements(frame_plan& plan);

/// Sets `reach` and `anchors` from the rest of the plan, for a prefix of so many samples. Throws
/// std::invalid_argument, naming the users, if the known values cannot tell them apart.
void analyse_plan(frame_plan& plan, double cp_len);

} // namespace gr::langevin
