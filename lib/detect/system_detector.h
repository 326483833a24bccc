// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/lane_source.h"
#include "linalg/prepared_systems.h"
#include "support/deadline.h"

#include <gnuradio/langevin/detector.h>

namespace gr::langevin {

/// By-products of the search, by position. Null ones are not computed.
struct detection_extras {
    float* doubt = nullptr;  ///< [position][U], the probability that the decided symbol is wrong
    float* metric = nullptr; ///< [position], |y - H x|^2 inside the span of H: U if the model fits
    /// Every vector gets a cheap answer, whatever that takes, and more work until this has passed.
    deadline until{};
};

/// Detects systems. Bad settings throw std::invalid_argument. One call at a time.
class system_detector
{
public:
    explicit system_detector(const detector_settings& settings);
    ~system_detector();
    system_detector(const system_detector&) = delete;
    system_detector& operator=(const system_detector&) = delete;

    /// `prior` is null, or laid out like `output.llr`, which is then extrinsic. Vectors at
    /// position -1 are skipped. An absent user gets label 0 and LLRs of 0.
    statistics detect(const prepared_systems& input,
                      const float* prior,
                      const decisions& output,
                      std::uint64_t number,
                      const detection_extras& extras = {});
    /// The same for up to `most_lane_users`, with any method. Labels and doubt do not depend on
    /// whether LLRs are asked for. A batch may be loaded more than once.
    statistics detect(const lane_source& input,
                      const float* prior,
                      const decisions& output,
                      std::uint64_t number,
                      const detection_extras& extras = {});
    /// Whether a lane source is the quicker way for these users and this method.
    bool takes_lanes() const;

    /// With a constellation for each user.
    const detector_settings& settings() const;
    int bits_per_vector() const;
    bool takes_priors() const;

private:
    class impl;
    std::unique_ptr<impl> d_impl;
};

} // namespace gr::langevin
