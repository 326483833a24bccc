// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/langevin/annealer.h"
#include "detect/channel_solver.h"
#include "detect/tree/tree_solver.h"

#include <memory>
#include <vector>

namespace gr::langevin {

/// A vector that screening did not settle, between rounds of annealing.
struct open_vector {
    int vector;
    float metric; ///< of the best answer so far
    float rival;  ///< see kernels::search_result
    float doubt;  ///< how hard the vector looks
    int agreeing = 0;
    int rounds = 0;
    bool settled = false;
};

/// The Langevin detector: screening, then ever longer anneals for the vectors that need them.
class cascade : public channel_solver
{
public:
    /// If `deferred`, `solve` only screens, and the caller anneals `open_vectors()`.
    cascade(const schedule& plan, bool deferred);

    void
    solve(factored_channel& channel, kernels::matrix<float>& levels, statistics& counts) override;

    const std::vector<open_vector>& open_vectors() const { return d_open; }

    /// Call it before `anneal_round` whenever the channel has changed.
    void prepare(factored_channel& channel) { d_annealer->prepare(channel); }
    /// Runs the vector's next round, and improves `levels` if it can.
    void
    anneal_round(factored_channel& channel, open_vector& open, float* levels, statistics& counts);

private:
    void screen(factored_channel& channel, kernels::matrix<float>& levels, statistics& counts);

    /// A wider tree search, for the channels on which trajectories get trapped.
    void search_again(factored_channel& channel, open_vector& open, float* levels);
    bool is_settled(const open_vector& open) const;

    schedule d_plan;
    bool d_deferred;
    tree_solver d_tree;
    std::unique_ptr<annealer> d_annealer;
    std::vector<open_vector> d_open;
    kernels::scored_points d_found;
    kernels::beam d_wide;
};

/// The most trajectory-steps that a round can take.
std::int64_t round_cost(const schedule& plan, int round);

} // namespace gr::langevin
