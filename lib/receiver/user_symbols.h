// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <Eigen/Core>

namespace gr::langevin {

/// What is known of one user's data symbols, tones x S. The user sends
/// gain(s) * (x + compression + e), where e is distortion that no model explains.
struct user_symbols {
    Eigen::ArrayXXcd seen;    ///< x + e + noise
    Eigen::ArrayXXd seen_var; ///< of that noise
    Eigen::ArrayXXcd mean;    ///< of x
    Eigen::ArrayXXd variance;
    Eigen::ArrayXXcd compression;
    double distortion = 0; ///< the variance of e

    Eigen::ArrayXXd weights() const { return (seen_var + distortion).inverse(); }
};

} // namespace gr::langevin
