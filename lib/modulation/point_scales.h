// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/constellation.h>

#include <cstdint>

namespace gr::langevin {

/// The same constellations at unit mean energy.
std::vector<constellation> normalised(std::vector<constellation> per_user);

/// Every search works on points of unit mean energy. This moves the users' scales into their
/// channels: H x = (H diag(scale)) (x / scale).
class point_scales
{
public:
    explicit point_scales(const std::vector<constellation>& per_user);

    /// `channel` is [rows][U]. Returns itself if all scales are 1, and otherwise a scaled copy that
    /// lasts until the next call.
    const std::complex<float>* absorb(const std::complex<float>* channel, std::int64_t rows);

private:
    std::vector<float> d_scales;
    std::vector<std::complex<float>> d_channel;
};

} // namespace gr::langevin
