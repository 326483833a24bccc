// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/frame_samples.h"

#include <cstdint>
#include <vector>

namespace gr::langevin {

/// How many samples of the symbols lie at their converter's limit. That is the end of the int16
/// range, or a largest value that an antenna reaches too often for chance, on whatever scale.
/// Only antennas that clip within their first symbols are counted.
std::int64_t count_clipped(const frame_samples& samples, std::vector<sample>& work);

} // namespace gr::langevin
