// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/channel_batch.h"
#include "kernels/matrix.h"

#include <gnuradio/langevin/detector.h>

namespace gr::langevin {

/// A detection method. Each thread has an instance of its own, which keeps its work space.
class channel_solver
{
public:
    virtual ~channel_solver() = default;

    /// Writes the answer for vector v to `levels[v]`, as levels of kernels::axes; the caller
    /// rounds them. Counts each vector once in `counts`, as settled or unfinished.
    /// The batch is not empty, and `levels` has its size.
    virtual void
    solve(const channel_batch& batch, kernels::matrix<float>& levels, statistics& counts) = 0;
};

} // namespace gr::langevin
