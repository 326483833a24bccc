// SPDX-License-Identifier: GPL-3.0-or-later
#include "support/require.h"

#include <gnuradio/langevin/detector.h>
#include <gnuradio/langevin/schedule.h>

namespace gr::langevin {

schedule schedule::preset(const std::string& name)
{
    require(name == "fast" || name == "accurate" || name == "paper",
            "unknown preset '",
            name,
            "': use fast, accurate or paper");
    schedule plan;
    if (name == "paper")
        return plan;

    plan.dynamic = "preconditioned";
    plan.levels = 4;
    plan.steps_per_level = 8;
    plan.trajectories = 4;
    plan.sigma_first = 0.95;
    plan.sigma_last = 0.3;
    plan.step_size = 1.4;
    plan.temperature = 0.1;
    plan.momentum = 0.27;
    plan.memory = 1;
    plan.noise_inflation = 1.45;
    plan.smoothing = 0.45;
    plan.screening = true;
    const bool fast = name == "fast";
    plan.rounds = fast ? 8 : 10;
    plan.agreement = fast ? 4 : 8;
    plan.tree_width = fast ? 16 : 64;
    plan.tree_margin = fast ? 22 : 30;
    plan.confidence = fast ? 3 : 10;
    return plan;
}

void schedule::check() const
{
    require(dynamic == "spectral" || dynamic == "preconditioned",
            "unknown dynamic '",
            dynamic,
            "': use spectral or preconditioned");
    require_range("levels", levels, 1, 10'000);
    require_range("steps_per_level", steps_per_level, 1, 100'000);
    require_range("trajectories", trajectories, 1, 4096);
    require_range("sigma_first", sigma_first, 1e-6, 1e3);
    require_range("sigma_last", sigma_last, 1e-6, 1e3);
    require(sigma_last <= sigma_first,
            "sigma_last (",
            sigma_last,
            ") must not exceed sigma_first (",
            sigma_first,
            ")");
    const double largest_step = dynamic == "spectral" ? 2 * sigma_last * sigma_last : 2.0;
    require(step_size > 0 && step_size <= largest_step,
            "step_size must be above 0 and at most ",
            largest_step,
            dynamic == "spectral" ? " (twice sigma_last squared)" : "",
            ", or the dynamic diverges; it is ",
            step_size);
    require_range("temperature", temperature, 0.0, 1e3);
    require_range("momentum", momentum, 0.0, 0.99);
    require_range("memory", memory, 0.0, 1.0);
    require_range("noise_inflation", noise_inflation, 0.1, 100.0);
    require_range("smoothing", smoothing, 0.01, 100.0);
    require_range("rounds", rounds, 1, 14);
    require_range("agreement", agreement, 1, 1'000'000);
    require_range("tree_width", tree_width, 1, max_width);
    require_range("tree_margin", tree_margin, 0.0, 1e3);
    require_range("confidence", confidence, -1e6, 1e6);
}

} // namespace gr::langevin
