// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/api.h>

#include <string>

namespace gr::langevin {

/// Every parameter of the Langevin detector. The defaults are the paper's.
struct LANGEVIN_API schedule {
    /// "spectral" is the paper's Algorithm 1; "preconditioned" is the short anneal.
    std::string dynamic = "spectral";
    int levels = 20;          ///< L, noise levels in geometric progression
    int steps_per_level = 70; ///< T
    int trajectories = 20;    ///< M
    double sigma_first = 1.0;
    double sigma_last = 0.01;
    double step_size = 3e-5;  ///< epsilon
    double temperature = 0.5; ///< tau

    // Only the preconditioned dynamic reads these.
    double momentum = 0.0;
    double memory = 0.0;          ///< share of the summed denoising error that a step keeps
    double noise_inflation = 1.0; ///< factor on the noise's standard deviation
    double smoothing = 0.5;       ///< width of the prior's peaks, in half-spacings

    int rounds = 1;    ///< most anneals per vector, each twice as long as the last
    int agreement = 4; ///< stop once this many trajectories found the best answer

    bool screening = false;    ///< settle easy vectors by decision feedback and tree search
    int tree_width = 32;       ///< paths that the tree search keeps; doubled for up to 8 users
    double tree_margin = 16.0; ///< it drops paths e^(margin / 2) times less likely than the best
    double confidence = 0.0;   ///< lead over every dropped path that settles a vector

    /// "fast", "accurate" or "paper".
    static schedule preset(const std::string& name);

    /// Throws std::invalid_argument if a parameter is out of range.
    void check() const;
};

} // namespace gr::langevin
