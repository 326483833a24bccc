// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/channel_solver.h"

namespace gr::langevin {

/// K-best search. Width 1 is V-BLAST.
class tree_solver : public channel_solver
{
public:
    /// Paths more than `margin` behind the best are dropped. See kernels::beam for `slack`.
    tree_solver(int width, float margin, int slack = 0);

    solver_traits traits() const override { return {}; }
    void finish(channel_work& work, vector_view& view, statistics& counts) override;

    /// Replaces the answer of the vector in view.
    kernels::search_result search(channel_work& work, vector_view& view);

private:
    kernels::beam d_beam;
};

} // namespace gr::langevin
