// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace gr::langevin {

enum class pass_kind : std::uint8_t { none, propagation, detector };

/// Where the blocks of a frame stand after a pass.
struct pass_outcome {
    int decoded; ///< by this pass
    int waiting;
    double certainty; ///< see code_blocks
};

/// Chooses the passes of one run. Expectation propagation is several times cheaper than a search,
/// and its LLRs are better while many vectors fit the samples. A search wins once few do, so it
/// takes over where propagation has come close.
class pass_planner
{
public:
    pass_planner(int passes, double code_rate, pass_kind first)
        : d_left(passes),
          d_reserved(passes < 6 ? passes / 2 : 3),
          d_code_rate(code_rate),
          d_kind(first)
    {
    }

    /// `may_detect`: a pass of the detector is allowed now.
    pass_kind next(const pass_outcome& last, bool may_detect);

private:
    int d_left;
    int d_reserved; ///< the last passes, which a search needs if propagation is too slow
    double d_code_rate;
    pass_kind d_kind;
    double d_best_certainty = 0;
    int d_idle_passes = 0;
};

} // namespace gr::langevin
