// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "modulation/alphabet.h"
#include "kernels/unfolded.h"

#include <array>
#include <memory>
#include <string>
#include <vector>

namespace gr::langevin {

/// A trained U-Langevin detector. docs/training.md describes the forms and the file.
struct unfolded_model {
    struct level {
        float sigma = 0;
        std::array<kernels::dense_layer, 4> network;
    };

    bool guided = false; ///< or the paper's plain form
    int steps_per_level = 0;
    int trajectories = 0;
    float step_size = 0;
    float temperature = 0;
    std::vector<level> levels;
};

/// Throws std::invalid_argument if the file is not a sound model for these antennas and users.
std::shared_ptr<const unfolded_model>
read_unfolded_model(const std::string& path, int num_antennas, const alphabet& symbols);

} // namespace gr::langevin
