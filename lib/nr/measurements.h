// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "nr/slot_plan.h"
#include "receiver/model/link_estimator.h"

namespace gr::langevin::nr {

inline constexpr double snr_of_silence_db = -50;

/// The Python class TransportBlock explains the fields.
struct measurements {
    double snr_db = snr_of_silence_db;
    double timing_offset = 0;
    double frequency_offset = 0;
};

measurements measure(const carrier& cell,
                     const slot_plan& plan,
                     const placed_grant& where,
                     const link_estimator& link);

} // namespace gr::langevin::nr
