// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

namespace gr::langevin {

/// The constants that theory does not give. benchmarks/fit_constants.py fits them on simulated
/// channels. Most are metrics; see kernels/tree_search.h.
struct fitted_constants {
    // How far behind decision feedback's path another is still a danger; see kernels::branch_rule.
    float reach_offset = 0; ///< added to tree_margin / 2 + confidence
    float reach_slope = 3;
    float reach_floor = 4; ///< how much less a good fit may get by with
    float reach_slack = 8;
    float branches = 48;

    // The longer the vector, the further a dropped path can catch up by chance.
    float allowance = 21;
    float allowance_slope = 2.5F; ///< less this times the root of the number of axes
    /// A round that finds nothing better makes a better answer this much less likely.
    float round_evidence = 3;
    /// A metric this far above the number of axes says more about the model than about the answer.
    float most_evidence = 25;
    float wide_margin = 1.3F; ///< of the wider searches, over tree_margin

    // Two guesses at what a dropped path would have added to its metric: what the best paths did,
    // and what a path that is unrelated to y would.
    float related_share = 0.7F;
    float unrelated_share = 0.3F;
};

/// Only the fitting script changes them, while nothing is being detected.
inline fitted_constants fitted;

} // namespace gr::langevin
