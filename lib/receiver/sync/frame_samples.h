// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/lane_signals.h"
#include "kernels/sample_rows.h"
#include "receiver/frame_shape.h"

namespace gr::langevin {

/// Reads one frame's samples, [slot][R][slot_len], as complex floats. Beyond the ends of a slot
/// it reads zeros.
struct frame_samples {
    const frame_shape* shape = nullptr;
    const void* data = nullptr;
    sample_type type = sample_type::fc32;
    /// [R], subtracted from all but blank slots. Null is none.
    const sample* dc_offsets = nullptr;

    void read(int antenna, frame_layout::position from, int count, sample* out) const;

    /// Where the samples of one lane start.
    struct source {
        int antenna = 0;
        frame_layout::position from;
    };
    /// Reads `count` samples of up to 16 sources side by side; further lanes repeat the last. The
    /// samples are multiplied by `factors`, which must include unit(). `work` is scratch.
    void gather(const std::vector<source>& sources,
                int count,
                const sample* factors,
                kernels::complex_lanes* out,
                std::vector<sample>& work) const;

    /// The weighted sum of stretches that start at `from`. The weights must have been multiplied
    /// by unit().
    void add_repeats(int antenna,
                     frame_layout::position from,
                     const kernels::weighted_repeats& sum,
                     sample* out) const;

    /// Asks for samples that will be read soon. A frame is far larger than the caches, and the
    /// processor cannot foresee the jumps from antenna to antenna. Any arguments are safe.
    void prefetch(int antenna, frame_layout::position from, int count) const;

    /// The value of a stored 1.
    float unit() const { return type == sample_type::sc16 ? 1.0F / 32768 : 1.0F; }

    /// True for a slot of zeros, which is how a lost packet is recorded.
    bool is_blank(int slot, int antenna) const;

private:
    std::int64_t first_of(int slot, int antenna) const
    {
        return (std::int64_t{ slot } * shape->antennas + antenna) * shape->layout.slot_len;
    }
    sample offset_in(int slot, int antenna) const;
    void add_inside(int antenna,
                    frame_layout::position from,
                    const kernels::weighted_repeats& sum,
                    sample* out) const;
};

} // namespace gr::langevin
