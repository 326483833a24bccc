// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

namespace gr::langevin::kernels {

/// Infinite or NaN if any value is.
float largest_magnitude(const float* values, int count);

/// Writes `values` times `scale` to the aligned `out`, and returns the energy of that.
float rescale(const float* values, int count, float scale, float* out);

} // namespace gr::langevin::kernels
