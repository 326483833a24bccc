// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/frame_shape.h"

#include <vector>

/// Bytes per item on the streams between the receiver's blocks. Each throws
/// std::invalid_argument if a frame is too large.
namespace gr::langevin {

int frame_bytes(const frame_shape& shape, sample_type type);
/// Pilots, symbols and measurements.
std::vector<int> spectra_bytes(const frame_shape& shape);
/// Channel, received vectors, equalised points and validity.
std::vector<int> link_bytes(const frame_shape& shape);

} // namespace gr::langevin
