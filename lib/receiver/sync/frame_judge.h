// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/scouts.h"

#include <Eigen/Core>

#include <cstdint>
#include <vector>

namespace gr::langevin {

/// Picks the likeliest start of a frame in a range, and says how sure it is. A start is the time
/// of the earliest slot.
class frame_judge
{
public:
    struct verdict {
        std::int64_t start = 0;
        float score = 0;
        /// Standard deviations by which the pilots stand out from noise.
        double significance = 0;
        bool has_data = false;
        /// Of each turn that was asked about.
        std::vector<float> contrasts;
    };

    virtual ~frame_judge() = default;

    /// A turn is a time at which users train. They are numbered in order.
    virtual int turns() const = 0;
    /// The odd number of lags over which a pilot's paths are added up.
    virtual int spread() const = 0;
    virtual int symbol_len() const = 0;
    /// The memory that a search takes, as that of so many antennas' samples.
    virtual int rows_held() const = 0;

    virtual verdict judge(scouts& beams,
                          const sample_window& window,
                          std::int64_t first,
                          std::int64_t count,
                          const std::vector<int>& turns) = 0;
};

/// All users together must be at least this loud against the loudest pilot.
inline constexpr float min_data_power = 0.3F;

/// The variance of a sum of `spread` successive matches of a wave with noise, over that of one.
double variance_gain(const Eigen::VectorXcf& wave, int spread);

/// The variance of a contrast on beams of this power, given that on one beam of noise.
double variance_on(const scouts& beams, float power, double of_one);

/// The index of the first path among `matches`. A contrast is flat while all are within the spread.
Eigen::Index first_path_in(const Eigen::ArrayXf& matches);

} // namespace gr::langevin
