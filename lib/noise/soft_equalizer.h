// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/dense.h"
#include "modulation/soft_slicer.h"

#include <vector>

namespace gr::langevin {

/// S vectors y = H t + z through one channel, with white z of unit variance and
/// t = gain * (x + e), reduced to what inference about x needs.
struct matched_vectors {
    dense::matrix gram;    ///< H^H H
    dense::matrix matched; ///< H^H y, U x S
};

/// Beliefs about those vectors. Matrices are U x S unless stated.
struct soft_symbols {
    dense::matrix seen;       ///< x + e + noise, with the other users removed
    Eigen::MatrixXd seen_var; ///< variance of that noise
    dense::matrix mean;       ///< of x
    Eigen::MatrixXd variance;
    dense::matrix sent;     ///< mean of t
    dense::matrix sent_cov; ///< U x U, shared by the S vectors
};

/// Expectation propagation with one variance per user for all S vectors, so that a round costs
/// one inversion. With no rounds `seen` is the unbiased MMSE estimate.
soft_symbols equalize_softly(const matched_vectors& vectors,
                             const dense::matrix& gains,
                             const std::vector<soft_slicer>& slicers,
                             const Eigen::VectorXd& distortion,
                             int rounds);

} // namespace gr::langevin
