// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/vector_view.h"
#include "kernels/feedback.h"

#include <gnuradio/langevin/detector.h>

#include <limits>

namespace gr::langevin {

/// Up to this many axes a wider tree search costs little, and is all but exhaustive.
inline constexpr int short_vector = 16;

/// A vector that screening did not settle, between rounds of annealing.
struct open_vector {
    int vector;
    float metric;     ///< of the best answer so far
    float rival;      ///< see kernels::search_result
    float difficulty; ///< how hard the vector looks
    int agreeing = 0;
    int rounds = 0;
    bool settled = false;
    int searches = 0; ///< wider ones
};

/// A channel, and what is known so far of its vectors. Matrices have a row for each vector and,
/// but for `doubt`, a column for each of kernels::axes.
struct channel_work {
    explicit channel_work(const kernels::axes& axes) : channel(axes) {}

    factored_channel channel;
    std::vector<int> absent; ///< the users with a zero column
    /// Null, or the LLRs of all positions.
    const float* prior = nullptr;
    /// The samples contradicted the noise level given, and the channel has a higher one.
    bool misfit = false;
    /// Leave in `open` the vectors that need annealing, which a budget then pays for.
    bool deferred = false;
    /// LLRs or doubt will be wanted, so a search is worth recording.
    bool soft = false;
    int round_limit = std::numeric_limits<int>::max();

    kernels::matrix<float> levels; ///< the answers
    /// The levels before slicing, without their own prior, and 1 / variance of their errors.
    kernels::matrix<float> estimates;
    kernels::matrix<float> precisions;
    /// Of decision feedback. A solver that changes an answer clears `settled`.
    std::vector<kernels::feedback_result> screened;
    kernels::matrix<float> doubt; ///< by user; it holds for vectors that are settled or `clear`
    std::vector<std::uint8_t> clear;
    std::vector<open_vector> open;
    /// The vector in view is not worth a search, for its decisions or for its LLRs.
    bool futile = false;
    float chance = -1;   ///< see chance_fit; negative until it is needed
    bool silent = false; ///< known with `chance`; see lacks_signal
    /// Null, or the recorded search of the vector in view.
    const kernels::beam* recorded = nullptr;
};

/// What a method needs and gives.
struct solver_traits {
    /// It fills in `estimates` and `precisions`, from which decisions and LLRs follow. Otherwise it
    /// improves `levels`, which decision feedback has filled in unless there is a prior.
    bool gaussian = false;
    /// It reads the channel's batch, so the channel must have no gains.
    bool needs_samples = false;
    bool takes_priors = true;
    /// Its effort depends on the noise level, so that is checked against the samples.
    bool checks_fit = false;
    kernels::branch_rule branching{ 14, 0, 14 };
    /// Its lanes run across the vectors of several channels, and it needs no factorisation.
    bool fills_lanes = false;
};

/// A detection method. Each thread has an instance of its own, which keeps its work space.
/// Each vector is counted once in `counts`, as settled or unfinished.
class channel_solver
{
public:
    virtual ~channel_solver() = default;

    virtual solver_traits traits() const = 0;
    /// The work on several channels at once, before that on each.
    virtual void begin_together(channel_work* const*, int, statistics&) {}
    /// The work on the whole channel, which has at least one vector.
    virtual void begin(channel_work&, statistics&) {}
    /// The work on the vector in view; called for each in turn.
    virtual void finish(channel_work&, vector_view&, statistics&) {}
    /// Gives the vector in view, which was left open, one more round.
    virtual void resume(channel_work&, vector_view&, open_vector&, statistics&) {}
};

} // namespace gr::langevin
