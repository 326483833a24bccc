// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>

// The inner loops of sparse Bayesian learning. Rows are planar, in double precision, and padded to
// a multiple of `term_alignment`: the real parts, and then the imaginary ones.
namespace gr::langevin::kernels {

inline constexpr int term_alignment = 8;

/// rows[i] -= factors[i] row, for `count` rows of `terms`; `factors` are pairs. `norms` [terms]
/// becomes the sum over the rows of their squares.
void eliminate(
    const double* row, const double* factors, int count, int terms, double* rows, double* norms);
/// row -= the sum over i of factors[i] rows[i]
void subtract_rows(const double* rows, const double* factors, int count, int terms, double* row);

} // namespace gr::langevin::kernels
