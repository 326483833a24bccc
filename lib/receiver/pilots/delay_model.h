// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/views.h"
#include "receiver/frame_shape.h"

#include <memory>
#include <vector>

namespace gr::langevin {

/// Keeps the few delays that one user's channel has, and so smooths it across tones.
struct delay_filter {
    struct band {
        int first_tone = 0;
        views::store analysis;  ///< tones x paths, orthonormal under the model's weights
        views::store synthesis; ///< tones x paths
    };

    /// Both are R x tones, and may be the same.
    void apply(views::const_view estimate, views::view channel, views::store& work) const;
    /// The energy of `values` along the filter's paths, summed over the rows.
    double energy_along(views::const_view values, views::store& work) const;

    std::vector<band> bands;
    int paths = 0;
    /// The mean variance that is left on a tone, for noise of variance 1 at weight 1.
    double error = 0;
    /// The power of the strongest path over the noise.
    double strongest = 0;
};

/// The delays near the cyclic prefix, as seen on tones of given weights. An estimate's noise on
/// a tone is some variance over its weight; tones of weight 0 are interpolated.
class delay_model
{
public:
    /// One per thread.
    class workspace
    {
    public:
        workspace();
        ~workspace();
        workspace(workspace&&) noexcept;

    private:
        friend delay_model;
        struct impl;
        std::unique_ptr<impl> d_impl;
    };

    delay_model(const frame_shape& shape, std::vector<float> weights);

    const std::vector<float>& weights() const { return d_weights; }
    /// How many tones have a weight.
    int measured_tones() const { return d_measured; }
    /// The mean of 1 / weight on those.
    double noise_gain() const { return d_noise_gain; }
    /// How many dimensions `measure_noise` looks at.
    int rough_size() const { return d_rough_size; }

    /// The noise variance of each row of `estimate`, R x tones, from what no delay explains.
    void measure_noise(views::const_view estimate, float* variances, workspace& work) const;

    /// Finds the delays that stand out over all antennas together, so no delay profile is
    /// assumed. The noise of `estimate` is white, in `antennas` dimensions.
    void fit(views::const_view estimate,
             double noise_var,
             double antennas,
             delay_filter& filter,
             workspace& space) const;

private:
    /// Wide channels are cut into bands, which keeps the cost per tone constant.
    struct band {
        int first_tone = 0;
        int most_paths = 0;
        views::store matched; ///< tones x delays, each delay's conjugate times the weights
        views::store rough;   ///< tones x dimensions that no delay reaches
        std::vector<std::complex<double>> responses; ///< [delay][tone]
        std::vector<std::complex<double>> overlaps;  ///< [delay][delay]
    };

    void add_band(const frame_shape& shape, int first, int tones, double earliest, double latest);
    int pick_paths(const band& part, double threshold, workspace::impl& work) const;

    std::vector<float> d_weights;
    std::vector<band> d_bands;
    int d_measured = 0;
    int d_rough_size = 0;
    double d_noise_gain = 0;
};

} // namespace gr::langevin
