// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/ofdm/resource_grid.h"
#include "support/thread_pool.h"

#include <memory>

namespace gr::langevin {

/// From one frame's samples to its resource grid: DC offsets, interference, timing, carrier
/// offsets, FFTs and least-squares channel estimates.
class demodulator
{
public:
    /// Both must outlive it.
    demodulator(const frame_shape& shape, thread_pool& pool);
    ~demodulator();

    void process(const void* samples, sample_type type, resource_grid& grid);

private:
    class impl;
    std::unique_ptr<impl> d_impl;
};

} // namespace gr::langevin
