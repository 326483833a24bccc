// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/tracking/channel_tracker.h"

#include <gnuradio/fft/fft.h>

#include <memory>

namespace gr::langevin {

/// Gives clipped samples back the size that the decisions predict for them.
class clip_restorer
{
public:
    /// Both must outlive it.
    clip_restorer(const frame_shape& shape, thread_pool& pool);

    /// Returns by how much the grid changed, against the noise.
    double update(resource_grid& grid, const link_model& link, const channel_tracker& channel);

private:
    struct workspace {
        explicit workspace(int size) : to_time(size), to_frequency(size) {}
        fft::fft_complex_rev to_time;
        fft::fft_complex_fwd to_frequency;
        views::store sent, left;
    };

    /// Restores the clips of one window; returns the energy that this adds to its tones.
    double restore(clip* first, clip* last, resource_grid& grid, workspace& work) const;

    const frame_shape& d_shape;
    thread_pool& d_pool;
    std::vector<std::unique_ptr<workspace>> d_work;
    std::vector<sample> d_residuals; ///< [T][S][R]
    std::vector<double> d_changes;   ///< [R]
};

} // namespace gr::langevin
