// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/views.h"

#include <cstdint>
#include <vector>

namespace gr::langevin {

/// The covariance D + A A^H of an array's noise: each antenna's own, and a few sources that all
/// of them hear.
struct array_noise {
    std::vector<float> variances; ///< [R], D; 0 for an antenna that is not used
    views::store sources;         ///< R x rank, A
    /// [rank], factors on the sources' powers. A tone is far stronger on its own subcarrier than
    /// on average, and must be suppressed as that.
    std::vector<float> emphasis;

    int rank() const { return static_cast<int>(emphasis.size()); }
    void clear_sources() { emphasis.clear(); }
    int live_antennas() const;
    /// What one antenna hears of both kinds.
    float total(int antenna) const;
    /// The sources' power over the antennas' own noise, as a mean over the antennas.
    double interference_ratio() const;
};

/// The transform W that makes an array's noise white, of variance 1.
class array_whitening
{
public:
    /// Antennas that are not `heard` get a weight of 0. Null is all.
    void prepare(const array_noise& noise, const std::uint8_t* heard = nullptr);

    /// out = W a. `work` is scratch.
    void whiten(views::const_view a, views::view out, views::store& work) const;
    /// out = W^H W a, which is the inverse covariance times a.
    void weigh(views::const_view a, views::view out, views::store& work) const;

    /// The diagonal of W^H W.
    float precision(int antenna) const;
    /// The share of an antenna's own noise that the suppression of the sources leaves.
    float kept(int antenna) const { return d_kept[antenna]; }
    /// The sum of those shares: how many dimensions of noise are left.
    float dimensions() const { return d_dimensions; }

private:
    void suppress(views::view values, const views::store& scaled, views::store& work) const;

    std::vector<float> d_weights;
    std::vector<float> d_precisions;
    std::vector<float> d_kept;
    float d_dimensions = 0;
    int d_rank = 0;
    views::store d_directions; ///< rank x R, orthonormal rows
    views::store d_once;       ///< R x rank, each direction times the share that W removes
    views::store d_twice;      ///< the same for W^H W
};

/// Looks for sources of interference in samples of an array's noise.
class source_finder
{
public:
    /// A cheap test of whether some direction in `samples`, R x n, is stronger than chance allows.
    bool has_sources(views::const_view samples);

    /// Fits `noise` to a sample covariance of `count` vectors. Antennas without power get none.
    static void fit(views::const_view covariance, double count, array_noise& noise);

private:
    std::vector<float> d_scales;
    views::store d_direction;
    views::store d_weighted;
    views::store d_series;
};

} // namespace gr::langevin
