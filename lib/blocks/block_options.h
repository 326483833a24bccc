// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/detector.h>
#include <pmt/pmt.h>

#include <optional>
#include <string>
#include <vector>

namespace gr::langevin {

/// What a running block may change. A block lacks the optional ones that it has no use for.
struct block_options {
    detector_settings settings;
    std::optional<disturbance> noise;
    std::optional<int> refinements;
    double deadline = 0; ///< seconds for a frame; 0 is no limit
    std::optional<bool> live = std::nullopt;
};

void copy_receiver_noise(const disturbance& from, disturbance& to);
void copy_distortion(const disturbance& from, disturbance& to);

bool same_points(const std::vector<constellation>& a, const std::vector<constellation>& b);
/// Whether what was built for `a` serves `b` too. The noise is given with each frame.
bool same_core(const block_options& a, const block_options& b);

/// Applies a dictionary or a (key . value) pair. Throws if the message is malformed; its values
/// are checked where a setter's are, by building the core.
void read_settings_message(const pmt::pmt_t& message,
                           const std::string& labelling,
                           block_options& options);

/// The modulation that such a message names, if any.
std::optional<std::vector<constellation>> modulation_in(const pmt::pmt_t& message);

} // namespace gr::langevin
