// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/carrier_meter.h"

#include <Eigen/Core>

#include <vector>

namespace gr::langevin {

/// Compares the samples around the symbols' windows with those an FFT's length later. They are
/// the same, but for a carrier offset, just where every path is within its prefix. This needs no
/// known values, and shows paths that are far too weak or too close for a correlation to find.
class prefix_meter
{
public:
    /// `shape` must outlive it.
    explicit prefix_meter(const frame_shape& shape);

    /// Looks at what tells about windows from `first` to `last` samples after their nominal start
    /// plus each antenna's delay. It takes `antennas` in their order, until it has seen enough.
    void measure(const frame_samples& samples,
                 const std::vector<int>& antennas,
                 const std::vector<int>& delays,
                 int first,
                 int last);

    /// For each of those windows, the log-likelihood ratio that the prefixes end about there.
    const Eigen::ArrayXd& evidence() const { return d_evidence; }
    /// For each of them, how many samples' worth of the received power it has more from other
    /// symbols than the best has. What may be noise does not count.
    Eigen::ArrayXd leakage() const;
    /// The offset that the users share.
    carrier offset() const;

private:
    void add_windows(const frame_samples& samples);
    void weigh();

    const frame_shape& d_shape;
    int d_period;
    std::vector<frame_layout::position> d_symbols;
    std::vector<frame_samples::source> d_sources;
    std::vector<kernels::complex_lanes> d_early;
    std::vector<kernels::complex_lanes> d_late;
    std::vector<sample> d_factors;
    std::vector<sample> d_work;
    /// By sample, from a prefix before the first window on.
    std::vector<kernels::complex_lanes> d_lane_products;
    std::vector<kernels::real_lanes> d_lane_powers;
    Eigen::ArrayXcd d_products;
    Eigen::ArrayXd d_powers;
    double d_windows = 0;
    Eigen::ArrayXd d_evidence;
};

} // namespace gr::langevin
