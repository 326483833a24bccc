// SPDX-License-Identifier: GPL-3.0-or-later
#include "coding/pass_planner.h"

#include <algorithm>

namespace gr::langevin {
namespace {

constexpr double least_gain = 0.003;
constexpr double least_detector_gain = 0.008;
/// From here on a search gains more in a pass than propagation.
constexpr double nearly_certain = 0.8;
/// Frames that end up decoded are seldom less certain than this share of their code rate.
constexpr double hopeful_share = 0.75;
/// Below this, far more vectors fit the samples than a search can weigh.
constexpr double least_searchable = 0.45;

} // namespace

pass_kind pass_planner::next(const pass_outcome& last, bool may_detect)
{
    if (--d_left == 0 || last.waiting == 0)
        return pass_kind::none;
    const double needed = d_kind == pass_kind::detector ? least_detector_gain : least_gain;
    const bool gained = last.decoded > 0 || last.certainty > d_best_certainty + needed;
    // It would stay out of reach, even if every pass that is left gained as much as the last.
    const double gain = last.certainty - d_best_certainty;
    const double within_reach = last.certainty + gain * (d_best_certainty > 0 ? d_left : 1);
    if (last.decoded == 0 && std::max(within_reach, last.certainty) < hopeful_share * d_code_rate)
        return pass_kind::none;
    d_idle_passes = gained ? 0 : d_idle_passes + 1;
    d_best_certainty = std::max(last.decoded > 0 ? 0 : d_best_certainty, last.certainty);
    if (d_kind == pass_kind::detector)
        return gained && may_detect ? d_kind : pass_kind::none;

    const bool hopeful = last.certainty > hopeful_share * d_code_rate;
    const bool stalled = d_idle_passes > (hopeful ? 1 : 0);
    const bool too_slow =
        d_left == d_reserved && 2 * last.decoded < last.waiting && last.certainty > nearly_certain;
    if ((stalled || too_slow) && hopeful && last.certainty > least_searchable && may_detect) {
        d_best_certainty = 0; // a search's LLRs are not comparable
        return d_kind = pass_kind::detector;
    }
    return stalled ? pass_kind::none : d_kind;
}

} // namespace gr::langevin
