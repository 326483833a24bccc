// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/tracking/frame_beliefs.h"

namespace gr::langevin {

/// The name of a modulation that explains a user's data far better than its own does, at any
/// scale and distortion. Null if there is none.
const char* likelier_modulation(const frame_beliefs& beliefs, int user);

} // namespace gr::langevin
