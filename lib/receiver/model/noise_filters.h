// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/model/link_state.h"

namespace gr::langevin {

/// A matrix over the antennas, from the noise's covariance C. It is only a diagonal if the noise
/// has no sources. Antennas that are left out or not heard get zeros.
class noise_filter
{
public:
    static constexpr int all_bands = -1;

    /// C^-1, or a root W with W^H W = C^-1. `heard` [antenna] is null if all are.
    void prepare(const noise_part& noise, int band, bool root, const std::uint8_t* heard = nullptr);
    /// out[i] = the matrix times values[i], for `count` vectors over the antennas.
    void apply(const kernels::complex_lanes* values,
               int count,
               int width,
               kernels::complex_lanes* out) const;

    bool is_diagonal() const { return d_matrix.empty(); }
    /// What it would be without the sources.
    const std::vector<float>& diagonal() const { return d_diagonal; }

private:
    std::vector<float> d_diagonal;
    std::vector<std::complex<float>> d_matrix; ///< column-major
};

} // namespace gr::langevin
