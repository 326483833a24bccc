// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/axes.h"
#include "kernels/matrix.h"

#include <cstdint>

// With A the inverse Hessian of the smoothed posterior, b the likelihood's pull and D the
// denoiser, the preconditioned drift A (b - G x + (D(x) - x) / s^2) equals
// A b + A D(x) / s^2 - x. A step therefore needs one product, and no SVD.
// A third variable u sums x - D(x), and D(x + u) - u takes the place of D(x). It pushes a
// trajectory out of any point that it does not settle on, as in the method of multipliers.

namespace gr::langevin::kernels {

/// What the steps need of one channel.
struct preconditioner {
    matrix<std::int32_t> pull; ///< A / s^2 in fixed point, two rows to an element
    /// Rows whose mean outer product is A. Adding two at random replaces a second product.
    matrix<float> kicks;
};

/// `pull` is A / s^2, and the outer products of the rows of `root` add up to A.
void build_preconditioner(const matrix<float>& pull,
                          const matrix<float>& root,
                          std::uint64_t seed,
                          preconditioner& result);

/// Trajectories, a row each, in units of levels.
struct walkers {
    matrix<float> position;
    matrix<float> velocity;
    matrix<float> strain;             ///< u
    matrix<float> target;             ///< where the drift of the last step pointed
    matrix<std::int16_t> denoised[2]; ///< of this step, and of the next
    std::uint64_t random = 0;
};

struct walk {
    const axes* alphabet;
    const preconditioner* channel;
    const float* base; ///< A b
    float sharpness;   ///< slope of the denoiser between two levels
    float step_size;
    float momentum;
    float memory; ///< the share of u that a step keeps
    float kick;   ///< the noise of a step has covariance kick^2 A
    int steps;
    /// Null, or where a prior puts the denoiser's steps: [step, from the lowest][axis].
    const matrix<float>* thresholds;
};

/// Puts every trajectory at rest at `start`.
void start_walk(const walk& settings, const float* start, walkers& state);
void run_walk(const walk& settings, walkers& state);

} // namespace gr::langevin::kernels
