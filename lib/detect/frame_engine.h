// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/detection_engine.h"
#include "detect/frame_source.h"
#include "modulation/point_scales.h"
#include "noise/whitener.h"

namespace gr::langevin {

/// Takes frames under any checked disturbance: it whitens them and finds their noise level.
class frame_engine : public detection_engine
{
public:
    explicit frame_engine(const detector_settings& given);

    statistics detect_frame(const frame& input,
                            const disturbance& noise,
                            const decisions& output,
                            const deadline& until);
    /// Stops before the search. Invalid vectors are at position -1.
    void reduce(const frame& input, const disturbance& noise, systems& output);

private:
    /// The source lasts until the next call. `reported` is the noise level for the statistics.
    frame_source open(frame input, const disturbance& noise, double& reported);
    void estimate_noise(frame_source& source);

    point_scales d_scales;
    whitener d_whitener;
};

} // namespace gr::langevin
