// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/path_finder.h"

#include <optional>
#include <vector>

namespace gr::langevin {

/// Places of the FFT window, from `first` to `last` samples after its nominal start.
struct window_range {
    int first = 0;
    int last = 0;
};

/// The windows that have the strongest paths of as many users as possible within `reach` after
/// them, give or take a sample. Of equal choices it is the one nearest to `expected`.
std::optional<window_range> serving_most(std::vector<int> delays, int reach, int expected);

/// The windows that leave the least energy outside: of the `paths`, which belong within `reach`,
/// and by the prefixes' own `leakage` at each place in the range.
window_range least_leaking(window_range range,
                           const std::vector<path>& paths,
                           int reach,
                           const Eigen::ArrayXd& leakage);

} // namespace gr::langevin
