// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/system_detector.h"
#include "receiver/allocated/allocation_plan.h"
#include "support/thread_pool.h"

#include <gnuradio/langevin/frame_report.h>

#include <list>
#include <optional>

namespace gr::langevin {

struct allocated_frame {
    std::vector<std::int64_t> counts; ///< [user], of its points
    std::vector<std::uint8_t> labels; ///< [position][user]
    std::vector<float> llrs;          ///< [position][bits of all users], if asked for
    frame_report report;
};

/// The receiver for frames of GNU Radio's carrier allocator, from spectra to decisions. Frames may
/// differ in length, and are independent of one another. One call at a time.
class allocated_receiver
{
public:
    /// Bad settings throw std::invalid_argument.
    allocated_receiver(const carrier_allocation& allocation,
                       detector_settings detector,
                       int refinements);
    ~allocated_receiver();

    const allocation_planner& planner() const { return d_planner; }
    const system_detector& decider() const { return d_decider; }

    /// `spectra` is [antenna], each [row][fft_len] and shifted. `points` is how many each user
    /// sent, if that is known. A length that cannot be throws std::invalid_argument. The result
    /// lasts until the next call.
    const allocated_frame& detect(const std::vector<const std::complex<float>*>& spectra,
                                  int rows,
                                  std::optional<std::int64_t> points,
                                  bool soft,
                                  std::uint64_t number);

private:
    struct planned_link;

    planned_link& link_for(int rows, const std::vector<int>& fills);
    planned_link& estimate(const std::vector<const std::complex<float>*>& spectra,
                           int rows,
                           const std::vector<int>& fills);
    int first_fill(const std::vector<const std::complex<float>*>& spectra,
                   int rows,
                   std::optional<std::int64_t> points) const;

    allocation_planner d_planner;
    system_detector d_decider;
    thread_pool d_pool;
    int d_refinements;
    std::list<planned_link> d_links; ///< the latest first
    std::vector<float> d_doubts;
    allocated_frame d_result;
};

} // namespace gr::langevin
