// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/api.h>

#include <complex>
#include <string>
#include <vector>

namespace gr::langevin {

/// A rectangular constellation, and the label of each point.
class LANGEVIN_API constellation
{
public:
    /// `name` is bpsk, qpsk, 16qam, 64qam or 256qam. The points have unit mean energy.
    /// With `labelling` "gray" or "renew" the high half of a label selects the in-phase level.
    /// With "nr" (TS 38.211) or "agora" its bits alternate between the axes; these have no bpsk.
    explicit constellation(const std::string& name, const std::string& labelling = "gray");

    /// Point i gets label i. The points must fill an evenly spaced grid around zero with
    /// 1, 2, 4, 8 or 16 levels per axis; they are scaled to unit mean energy.
    static constellation from_points(const std::vector<std::complex<float>>& points);
    /// Without `normalise` they stay as they are, and so do the detected symbols.
    static constellation from_points(const std::vector<std::complex<float>>& points,
                                     bool normalise);

    /// The points, indexed by label.
    const std::vector<std::complex<float>>& points() const { return d_points; }
    int bits_per_symbol() const;
    /// The root of the points' mean energy: exactly 1 unless `from_points` kept another.
    float scale() const { return d_scale; }

private:
    constellation() = default;
    std::vector<std::complex<float>> d_points;
    float d_scale = 1;
};

} // namespace gr::langevin
