// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/detector.h>

namespace gr::langevin {

/// Throws std::invalid_argument if `noise` is impulsive and the rest does not go with that.
void check_impulsive(const disturbance& noise, const detector_settings& settings);

/// Detects as under white noise. If the residuals then show impulses, it detects again with the
/// samples that were hit weighted down, which gives every vector a channel of its own.
statistics detect_under_impulses(detector& white, const frame& input, const decisions& output);

} // namespace gr::langevin
