// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/factored_channel.h"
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
    /// The channel has at least one vector, and `levels` a row for each.
    virtual void
    solve(factored_channel& channel, kernels::matrix<float>& levels, statistics& counts) = 0;
};

} // namespace gr::langevin
