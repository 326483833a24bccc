// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::langevin {

/// Vectors y = H diag(gain) (x + e) + z under white noise z of variance 1, reduced to what
/// inference about x needs. The vectors of a block share H. All values are finite.
struct systems {
    int num_users = 0;
    /// [blocks + 1]: block b holds the vectors from first_vector[b] to before first_vector[b + 1].
    std::vector<std::int64_t> first_vector{ 0 };
    std::vector<std::complex<float>> gram;    ///< [block][U][U], H^H H, row-major
    std::vector<std::complex<float>> matched; ///< [vector][U], H^H y

    // The factorisation does not depend on the rest, so that may change after it.

    /// [vector][U], of a magnitude near 1 and never 0; empty if all are 1.
    std::vector<std::complex<float>> gains;
    /// [U], the power of the transmitters' distortion e; empty if there is none.
    std::vector<float> distortion;
    /// [U], 0 for an absent user, whose rows and columns are zero; empty if all are present.
    std::vector<std::uint8_t> present;
    /// [vector], where its results stand in the outputs. Places that no vector names are invalid.
    std::vector<std::int64_t> positions;
    std::int64_t num_positions = 0;

    std::int64_t num_blocks() const { return static_cast<std::int64_t>(first_vector.size()) - 1; }
    std::int64_t num_vectors() const { return first_vector.back(); }
};

} // namespace gr::langevin
