// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/channel_batch.h"
#include "kernels/matrix.h"

#include <vector>

namespace gr::langevin {

/// The singular value decomposition H = U diag(s) V^T of the real form of a channel, whose
/// unknowns are the amplitudes on kernels::axes. There are 2U modes, strongest first; modes
/// 2j and 2j + 1 are the real and imaginary parts of complex mode j. Padding is zero.
struct spectrum {
    std::vector<float> singular_values;
    kernels::matrix<float> to_modes;     ///< V: a row of amplitudes times this gives modes
    kernels::matrix<float> to_axes;      ///< V^T
    kernels::matrix<float> observations; ///< row v is U^T y of vector v; 0 where s is 0

    void decompose(const channel_batch& batch);
};

} // namespace gr::langevin
