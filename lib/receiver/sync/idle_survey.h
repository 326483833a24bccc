// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "noise/array_noise.h"
#include "receiver/sync/frame_samples.h"

#include <vector>

namespace gr::langevin {

/// What the idle samples at the ends of the slots tell: DC offsets, and interference.
class idle_survey
{
public:
    /// `shape` must outlive it.
    explicit idle_survey(const frame_shape& shape);

    /// Gives `samples` their DC offsets, and fills in `interference` in the spectra's units.
    void measure(frame_samples& samples, array_noise& interference);

    bool has_samples() const { return !d_glance.empty(); }

    /// A copy of the pilots' slots without the interference, which would mislead the search for
    /// timing and carrier offsets. It lasts until the next call.
    frame_samples cleaned(const frame_samples& samples, const array_noise& interference);

private:
    struct stretch {
        frame_layout::position start;
        int length;
    };

    /// Appends a stretch to the columns of d_idle, with zeros for what is not finite.
    void gather(const frame_samples& samples, stretch part);
    void measure_dc_offsets();
    /// Gathers the quieter end of every slot: an early or late signal strays into the other.
    void gather_quiet_ends(const frame_samples& samples);

    const frame_shape& d_shape;
    std::vector<stretch> d_heads; ///< by slot
    std::vector<stretch> d_tails;
    std::vector<stretch> d_glance; ///< as many heads as a first look needs
    std::vector<sample> d_dc_offsets;
    std::vector<sample> d_row;
    std::vector<float> d_energies;
    views::store d_idle; ///< R x samples
    int d_gathered = 0;
    views::store d_work;
    source_finder d_finder;
    std::vector<sample> d_cleaned;
};

} // namespace gr::langevin
