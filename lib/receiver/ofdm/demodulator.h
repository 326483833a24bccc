// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/frame_shape.h"
#include "receiver/received_grid.h"
#include "support/thread_pool.h"

#include <memory>

namespace gr::langevin {

/// From one frame's samples to its grid: DC offsets, interference, timing, carrier offsets and
/// FFTs.
class demodulator
{
public:
    /// Both must outlive it.
    demodulator(const frame_shape& shape, thread_pool& pool);
    ~demodulator();

    void process(const void* samples, sample_type type, received_grid& grid);

private:
    class impl;
    std::unique_ptr<impl> d_impl;
};

} // namespace gr::langevin
