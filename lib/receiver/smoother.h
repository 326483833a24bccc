// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/dense.h"
#include "receiver/frame_shape.h"
#include "receiver/products.h"

#include <vector>

namespace gr::langevin {

/// One user's noisy channel, split into what delays near the cyclic prefix can explain and the
/// rest, which is noise.
struct split_channel {
    antenna_matrix smooth;       ///< R x smooth_size(), in an orthonormal basis
    Eigen::ArrayXf smooth_power; ///< [R], per dimension
    Eigen::ArrayXf rough_power;  ///< [R], per dimension
};

/// Smooths channel estimates across subcarriers. It finds the few delays that a user's channel
/// has on all antennas together, so it needs no assumed delay profile.
class smoother
{
public:
    /// `shape` must outlive it.
    explicit smoother(const frame_shape& shape);

    int smooth_size() const { return d_smooth_size; }
    int rough_size() const { return d_tones - d_smooth_size; }

    /// `estimate` is R x tones, of a user whose paths begin `shift` samples late.
    split_channel split(const antenna_view& estimate, int shift) const;

    /// The channel R x tones, from `smooth` with noise of `noise_var` on `antennas` of its rows.
    antenna_matrix
    denoise(const antenna_matrix& smooth, double noise_var, int antennas, int shift) const;

private:
    /// Wide channels are cut into bands, which keeps the cost per subcarrier constant.
    struct band {
        int first_tone = 0;
        int first_dimension = 0;
        antenna_matrix basis; ///< tones x dimensions
        dense::matrix paths;  ///< a single path at each delay, in that basis
    };
    antenna_matrix shifted_basis(const band& part, int shift) const;

    const frame_shape& d_shape;
    std::vector<band> d_bands;
    int d_tones;
    int d_smooth_size = 0;
};

} // namespace gr::langevin
