// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/model/link_estimator.h"

#include <gnuradio/langevin/frame_report.h>

namespace gr::langevin {

/// Adds `estimated_ser` and the notes to a report that describe_link() has filled in. `doubt` is
/// [position][U], from the detector.
void diagnose(const link_estimator& link, const float* doubt, frame_report& report);

} // namespace gr::langevin
