// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace gr::langevin {

/// Whether a code word of `k` information bits fits the input too well to be chance. `agreement`
/// holds the input beliefs of kernels::ldpc_quantise, negated where the word has a 1.
bool beats_chance(const std::int16_t* agreement, int count, int k, int n);

/// Whether each bit of the symbols favours 0 on its own, and by more than a small offset. A silent
/// user looks like the innermost points, and at a low rate their amplitude bits alone would make a
/// case for the word of zeros.
bool all_planes_favour_zero(const float* llr, int n, int bits_per_symbol);

/// The mean size of the posterior LLRs, up to one that leaves little doubt. It follows their
/// mutual information closely enough to show progress.
float certainty_of(const float* llr, const float* extrinsic, int count);

} // namespace gr::langevin
