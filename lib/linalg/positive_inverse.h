// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/gaussian_posterior.h"

#include <complex>

namespace gr::langevin {

/// Work space, one per thread, that keeps its memory between calls.
struct inversion_space {
    gaussian_posterior system;
    gaussian_posterior filter;
};

/// out = (gram + diag(diagonal))^-1, for a positive semidefinite [U][U] and a positive [U].
void invert_positive(const std::complex<float>* gram,
                     const float* diagonal,
                     std::complex<float>* out,
                     int size,
                     inversion_space& space);

/// Turns y = H (x + e) + z into an equivalent system without e, in place: with D the powers of
/// e, `gram` [U][U] and each vector of `matched` [vectors][U] are multiplied by (I + G D)^-1.
void whiten_distortion(std::complex<float>* gram,
                       std::complex<float>* matched,
                       int size,
                       int vectors,
                       const float* distortion,
                       inversion_space& space);

/// A square `channel` [U][U] and `received` [vectors][U] with that Gram matrix and those matched
/// outputs, under the same white noise. The rank may be deficient.
void square_system(const std::complex<float>* gram,
                   const std::complex<float>* matched,
                   int size,
                   int vectors,
                   std::complex<float>* channel,
                   std::complex<float>* received);

} // namespace gr::langevin
