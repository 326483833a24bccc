// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace gr::langevin::kernels {

/// The instruction sets that were built and that this processor runs, best first.
std::vector<std::string> simd_targets();

/// For tests: makes every kernel use one of `simd_targets()`, or the best if `name` is empty.
/// No detector may be running.
void select_simd_target(const std::string& name);

/// Runs independent float multiply-adds from registers, and returns how many it ran.
std::int64_t run_multiply_adds(std::int64_t repeats);

} // namespace gr::langevin::kernels
