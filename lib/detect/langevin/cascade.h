// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/channel_solver.h"
#include "detect/langevin/annealer.h"
#include "detect/tree/tree_solver.h"

#include <memory>

namespace gr::langevin {

/// The Langevin detector: screening, then ever longer anneals for the vectors that need them.
class cascade : public channel_solver
{
public:
    cascade(const schedule& plan, int axes);

    solver_traits traits() const override;
    void finish(channel_work& work, vector_view& view, statistics& counts) override;
    void
    resume(channel_work& work, vector_view& view, open_vector& open, statistics& counts) override;

private:
    /// Searches the tree; the result is settled if that is enough.
    open_vector screen(channel_work& work, vector_view& view);
    /// A wider tree search, for the channels on which trajectories get trapped.
    void search_again(vector_view& view, open_vector& open, float* levels);
    float rival_of(const kernels::search_result& result, float margin) const;
    bool is_settled(const open_vector& open) const;
    bool is_misfit(float metric) const;
    /// Whether so many answers fit alike that the best is no likelier to be right than the first.
    bool is_futile(channel_work& work, int vector) const;
    /// Whether the samples fit no answer, so that more rounds would be wasted.
    bool is_hopeless(channel_work& work, const open_vector& open) const;

    schedule d_plan;
    int d_axes;
    int d_width;
    bool d_believes; ///< the paper's dynamic believes what it is told
    tree_solver d_tree;
    std::unique_ptr<annealer> d_annealer;
    kernels::scored_points d_found;
    kernels::beam d_wide;
};

/// Noise of the assumed level all but never gives a higher metric.
inline float misfit_metric(int axes) { return 1.5F * static_cast<float>(axes) + 40; }

/// The most trajectory-steps that a round can take.
std::int64_t round_cost(const schedule& plan, int round);

} // namespace gr::langevin
