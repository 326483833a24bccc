// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/system_builder.h"

namespace gr::langevin {

/// Says how far a frame's decisions can be trusted, without knowing what was sent: it sets the
/// report's `estimated_ser` and `notes`. The rest of the report must have been filled in.
///
/// `doubt` is [S][K][U], the detector's probability that each decision is wrong.
void diagnose(const frame_shape& shape,
              const system_builder& stages,
              const float* doubt,
              frame_report& report);

} // namespace gr::langevin
