// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/received_grid.h"
#include "receiver/sync/frame_samples.h"

#include <vector>

namespace gr::langevin {

/// Notes in the grid which samples of the symbols lie at their converter's limit. That is the end
/// of the int16 range, or a largest value that an antenna reaches too often for chance, on
/// whatever scale. Only antennas that clip within their first symbols are searched.
///
/// `windows` [R] are the FFT windows' offsets, and `rotation` is what turns each window.
void find_clips(const frame_samples& given,
                const std::vector<int>& windows,
                const std::vector<sample>& rotation,
                std::vector<sample>& work,
                received_grid& grid);

} // namespace gr::langevin
