// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>

namespace gr::langevin::kernels {

/// Values that are each one of the levels 0, 1, ..., top, seen through Gaussian noise.
struct level_batch {
    static constexpr int capacity = 128;
    using values = std::array<float, capacity>;

    alignas(64) values seen{};
    alignas(64) values sharpness{}; ///< 1 / (2 noise variance)
    alignas(64) values top{};
    alignas(64) values mean{};
    alignas(64) values variance{};
};

/// Fills in the first `count` means and variances. No top may exceed `highest_top`.
void level_posteriors(level_batch& batch, int count, int highest_top);

} // namespace gr::langevin::kernels
