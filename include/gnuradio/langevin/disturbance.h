// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <optional>
#include <vector>

namespace gr::langevin {

/// What disturbs y = H (x + e) + z: receiver noise z and transmitter distortion e.
/// Whatever a model needs and is not given is estimated from each frame.
struct disturbance {
    /// impulsive: white, but for some samples with far more. It is always estimated.
    enum class noise_model { white, per_antenna, covariance, impulsive };

    noise_model model = noise_model::white;
    std::optional<double> noise_var;                    ///< white: complex variance
    std::vector<double> antenna_noise_var;              ///< per_antenna: [R]
    std::vector<std::complex<double>> noise_covariance; ///< covariance: E[z z^H], [R][R]

    std::vector<double> distortion; ///< E|e|^2: none, one for all users, or [U]
    bool estimate_distortion = false;
};

} // namespace gr::langevin
