// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/tracking/clip_restorer.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::langevin {

clip_restorer::clip_restorer(const frame_shape& shape, thread_pool& pool)
    : d_shape(shape), d_pool(pool), d_work(pool.size())
{
    for (auto& work : d_work)
        work = std::make_unique<workspace>(shape.fft_size);
}

/// One step of projected gradient descent on the residual: a clip can only have been larger.
double clip_restorer::restore(clip* first, clip* last, resource_grid& grid, workspace& work) const
{
    const int size = d_shape.fft_size;
    const std::size_t step = grid.heard.size();
    const sample* residual =
        &d_residuals[static_cast<std::size_t>(first->symbol) * grid.antennas + first->antenna];
    std::fill_n(work.to_time.get_inbuf(), size, sample());
    std::fill_n(work.to_frequency.get_inbuf(), size, sample());
    for (int k = 0; k < grid.tones; ++k)
        work.to_time.get_inbuf()[d_shape.tones[k].bin] = residual[k * step];
    work.to_time.execute();
    for (clip* each = first; each != last; ++each) {
        const float excess =
            (work.to_time.get_outbuf()[each->time] * std::conj(each->direction)).real() /
            static_cast<float>(size);
        const float change = std::isfinite(excess) ? std::max(-excess, -each->restored) : 0;
        each->restored += change;
        work.to_frequency.get_inbuf()[each->time] += change * each->direction;
    }
    work.to_frequency.execute();
    double energy = 0;
    for (int k = 0; k < grid.tones; ++k) {
        const sample added = work.to_frequency.get_outbuf()[d_shape.tones[k].bin];
        grid.symbol(first->symbol)(first->antenna, k) += added;
        energy += std::norm(added);
    }
    return energy;
}

double
clip_restorer::update(resource_grid& grid, const link_model& link, const channel_tracker& channel)
{
    if (grid.clips.empty())
        return 0;
    d_residuals.resize(grid.spectra.size());
    d_pool.for_each(grid.tones, [&](std::int64_t k, int worker) {
        workspace& work = *d_work[worker];
        channel.residual(grid, link, static_cast<int>(k), work.sent, work.left);
        std::copy_n(work.left.data(), grid.heard.size(), &d_residuals[k * grid.heard.size()]);
    });
    d_changes.assign(grid.antennas, 0);
    d_pool.for_each(grid.antennas, [&](std::int64_t antenna, int worker) {
        clip* const end = grid.clips.data() + grid.clips.size();
        clip* first = std::partition_point(
            grid.clips.data(), end, [&](const clip& each) { return each.antenna < antenna; });
        while (first != end && first->antenna == antenna) {
            clip* const last = std::find_if(first, end, [&](const clip& each) {
                return each.antenna != antenna || each.symbol != first->symbol;
            });
            if (grid.heard_in(first->symbol)[antenna] != 0)
                d_changes[antenna] +=
                    restore(first, last, grid, *d_work[worker]) / link.noise.variances[antenna];
            first = last;
        }
    });
    return std::accumulate(d_changes.begin(), d_changes.end(), 0.0) /
           static_cast<double>(grid.spectra.size());
}

} // namespace gr::langevin
