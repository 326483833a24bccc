// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/frame_shape.h"

namespace gr::langevin {

/// The plan of a shape whose other members are complete. Each turn of pilots is one row, and each
/// symbol another. Throws as analyse_plan() does.
frame_plan plan_of(const frame_shape& shape);

} // namespace gr::langevin
