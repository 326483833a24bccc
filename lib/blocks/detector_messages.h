// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/detector.h>
#include <pmt/pmt.h>

#include <string>

namespace gr::langevin {

/// What a running detector block may change.
struct detector_options {
    detector_settings settings;
    disturbance noise;
};

void copy_receiver_noise(const disturbance& from, disturbance& to);
void copy_distortion(const disturbance& from, disturbance& to);

/// Applies a dictionary or a (key . value) pair, and returns whether it touched `settings`.
/// Throws if the message is malformed; whether its values are in range is left to the detector.
bool read_settings_message(const pmt::pmt_t& message,
                           const std::string& labelling,
                           detector_options& options);

pmt::pmt_t statistics_message(const statistics& counts);

/// Adds the counts of `frame` to `totals`, and replaces its noise variance.
void accumulate(statistics& totals, const statistics& frame);

} // namespace gr::langevin
