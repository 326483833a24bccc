// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/api.h>

#include <complex>
#include <string>
#include <vector>

namespace gr::langevin {

/// A rectangular constellation of unit mean energy, and the label of each point.
class LANGEVIN_API constellation
{
public:
    /// `name` is bpsk, qpsk, 16qam, 64qam or 256qam. `labelling` is "gray" or "renew".
    /// Either way the high half of a label selects the in-phase level.
    explicit constellation(const std::string& name, const std::string& labelling = "gray");

    /// Point i gets label i. The points must fill an evenly spaced grid around zero with
    /// 1, 2, 4, 8 or 16 levels per axis; they are scaled to unit mean energy.
    static constellation from_points(const std::vector<std::complex<float>>& points);

    /// The points, indexed by label.
    const std::vector<std::complex<float>>& points() const { return d_points; }
    int bits_per_symbol() const;

private:
    constellation() = default;
    std::vector<std::complex<float>> d_points;
};

} // namespace gr::langevin
