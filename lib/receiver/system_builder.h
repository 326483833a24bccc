// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/frame_report.h"
#include "receiver/pilots/pilot_estimator.h"
#include "receiver/tracking/link_tracker.h"

namespace gr::langevin {

/// Throws std::invalid_argument unless `refinements` is a count that the receiver takes.
void check_refinements(int refinements);

/// From a resource grid to the systems that a detector takes: the pilots' stage, then tracking.
/// Frames are independent of one another.
class system_builder
{
public:
    /// `constellations` holds one for all users or one each. The others must outlive it.
    system_builder(const frame_shape& shape,
                   const std::vector<constellation>& constellations,
                   thread_pool& pool);

    /// The grid is changed, and must last until the next frame.
    void read_pilots(resource_grid& grid);
    /// Refines the estimates from soft decisions up to `refinements` times.
    void track(int refinements);
    /// Goes on with some data known: see link_tracker::learn.
    void learn(const sample* points, const std::uint8_t* known, int refinements);

    const prepared_systems& systems() const { return d_tracker.systems().prepared; }
    const link_model& link() const { return d_link; }
    const link_tracker& tracker() const { return d_tracker; }

    /// Fills in what was measured, but nothing that needs decisions.
    void describe(frame_report& report);
    /// [S][K][U], unbiased MMSE; 0 where nothing was heard.
    void write_equalized(sample* points) { d_tracker.write_equalized(points); }
    /// [K][R][U], in the units of the spectra.
    void write_channel(sample* channel) const;
    /// Multiplies the systems out, for a detector that takes a channel [U][U] and a vector [U]
    /// under white noise for each of [S][K].
    void write_vectors(sample* channels, sample* received) const;

private:
    bool is_dead(int antenna) const;
    int count_lost_packets();

    const frame_shape& d_shape;
    thread_pool& d_pool;
    std::vector<constellation> d_constellations;
    delay_models d_models;
    link_model d_link;
    pilot_estimator d_pilots;
    link_tracker d_tracker;
    resource_grid* d_grid = nullptr;
    int d_refinements = 0;
    std::vector<std::uint8_t> d_lost; ///< [slot][R]
};

} // namespace gr::langevin
