// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/axes.h"
#include "kernels/matrix.h"

#include <cstdint>

// The parts of a U-Langevin step. Each row of a matrix is one trajectory.
namespace gr::langevin::kernels {

struct dense_layer {
    int inputs = 0;
    /// A row per input and then the biases; a column per output.
    matrix<float> weights;
    bool elu = false;
};

/// `out` must have the rows of `in` and the columns of the layer.
void apply_layer(const dense_layer& layer, const matrix<float>& in, matrix<float>& out);

/// out = in times the square matrix `basis`.
void change_basis(const matrix<float>& in, const matrix<float>& basis, matrix<float>& out);

/// Replaces amplitudes by the mean of their symbols under Gaussian noise of deviation `sigma`,
/// or by the nearest symbols if `sigma` is 0.
void denoise_amplitudes(const axes& symbols, float sigma, matrix<float>& amplitudes);

/// Fills `out` with standard normal numbers, or with uniform ones in [-1, 1].
void draw_rows(std::uint64_t seed, bool normal, matrix<float>& out);

} // namespace gr::langevin::kernels
