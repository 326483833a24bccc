// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/axes.h"
#include "kernels/matrix.h"

#include <cstdint>

namespace gr::langevin::kernels {

/// Trajectories of the paper's Algorithm 1, a row each.
struct spectral_state {
    matrix<float> modes; ///< chi
    matrix<float> pull;  ///< work space: D(x) - x
};

/// One noise level. Per mode, a step is
/// chi = keep * chi + offset + prior * V^T (D(V chi) - V chi) + spread * w.
struct spectral_level {
    const axes* alphabet;
    const matrix<float>* to_modes;
    const matrix<float>* to_axes;
    const float* keep;
    const float* offset;
    const float* prior;
    const float* spread;
    float sigma;
    int steps;
    std::uint64_t seed;
    /// If not null, these rows replace the random w of a single step.
    const matrix<float>* injected;
};

void run_spectral_level(const spectral_level& level, spectral_state& state);

/// Fills `rows` with draws from [-1, 1].
void fill_uniform(matrix<float>& rows, std::uint64_t seed);

/// out = rows times the first `depth` rows of `right`.
void multiply_rows(const matrix<float>& rows,
                   const matrix<float>& right,
                   int depth,
                   matrix<float>& out);

} // namespace gr::langevin::kernels
