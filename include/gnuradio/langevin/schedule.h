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
    bool screening = false;   ///< settle easy vectors without annealing

    /// "fast", "accurate" or "paper".
    static schedule preset(const std::string& name);
};

} // namespace gr::langevin
