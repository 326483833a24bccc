// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <Eigen/Core>

namespace gr::langevin {

/// Arrays with one row per antenna are large, so they stay in single precision.
using antenna_matrix = Eigen::MatrixXcf;
using antenna_view = Eigen::Ref<const antenna_matrix>;

antenna_matrix multiply(const antenna_view& a, const antenna_view& b);         ///< a b
antenna_matrix adjoint_multiply(const antenna_view& a, const antenna_view& b); ///< a^H b
antenna_matrix multiply_adjoint(const antenna_view& a, const antenna_view& b); ///< a b^H
/// from -= a b
void subtract_product(Eigen::Ref<antenna_matrix> from,
                      const antenna_view& a,
                      const antenna_view& b);

/// The squared norm of each row.
Eigen::ArrayXf row_energies(const antenna_view& a);
/// Multiplies each row by its factor. Rows with a factor of 0 become 0, whatever they held.
antenna_matrix scale_rows(const antenna_view& a, const Eigen::ArrayXf& factors);

} // namespace gr::langevin
