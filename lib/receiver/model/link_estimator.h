// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/prepared_systems.h"
#include "receiver/model/link_systems.h"
#include "support/deadline.h"

#include <gnuradio/langevin/constellation.h>

#include <memory>

namespace gr::langevin {

/// Throws std::invalid_argument unless `refinements` is a count that the receiver takes.
void check_refinements(int refinements);

/// From a received grid to the systems that a detector takes. Frames are independent of one
/// another, and results of the number of threads.
class link_estimator
{
public:
    /// `constellations` holds one for all users or one each. The others must outlive it. Between
    /// frames the plan's known values may change, but not where they lie.
    link_estimator(const frame_plan& plan,
                   const std::vector<constellation>& constellations,
                   const thread_pool& pool);
    ~link_estimator();

    /// Learns the channel from the anchors. The grid must last until the next frame.
    void start(const received_grid& grid);
    /// The same, for users whom a CRC will judge: even faint ones count as present, and the
    /// systems are ready without `refine`, which may follow.
    void fit_known(const received_grid& grid);
    /// Goes on through the data, for up to `refinements` rounds or until the time is up.
    void refine(int refinements, const deadline& end = {});
    /// Goes on further, taking the data for which `known` is not 0 to be `points`, of unit mean
    /// energy. Both are [position][user]. The systems still have those data as unknowns.
    void learn(const std::complex<float>* points,
               const std::uint8_t* known,
               int refinements,
               const deadline& end = {});

    /// These last until the next of the calls above.
    const link_systems& lanes() const;
    const systems& blocks();
    const prepared_systems& prepared();

    link_frame frame() const;
    const link_state& state() const;
    const std::vector<constellation>& constellations() const;
    int rounds() const;
    bool was_cut_short() const;

private:
    class impl;
    std::unique_ptr<impl> d_impl;
};

} // namespace gr::langevin
