// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/frame_engine.h"
#include "detect/impulsive_detection.h"
#include "support/require.h"

#include <gnuradio/langevin/detector.h>

namespace gr::langevin {

class detector::impl : public frame_engine
{
    using frame_engine::frame_engine;
};

detector::detector(const detector_settings& settings) : d_impl(std::make_unique<impl>(settings)) {}

detector::~detector() = default;

void detector::check(const disturbance& noise) const
{
    check_disturbance(noise, settings().num_antennas, settings().num_users);
    check_impulsive(noise, settings());
}

statistics detector::detect(const frame& input, const disturbance& noise, const decisions& output)
{
    check(noise);
    require(input.num_channels >= 0 && input.num_symbols >= 0,
            "a frame cannot have ",
            input.num_channels,
            " channels and ",
            input.num_symbols,
            " symbols");
    require(input.deadline >= 0, "deadline must be 0 (none) or more seconds, not ", input.deadline);
    if (input.num_channels == 0 || input.num_symbols == 0)
        return {};
    require(input.channel != nullptr && input.received != nullptr,
            "the frame's channel or received pointer is null");
    if (noise.model == disturbance::noise_model::impulsive)
        return detect_under_impulses(*this, input, output);
    return d_impl->detect_frame(input, noise, output, deadline(input.deadline));
}

const detector_settings& detector::settings() const { return d_impl->settings(); }

int detector::bits_per_vector() const { return d_impl->users().bits(); }

} // namespace gr::langevin
