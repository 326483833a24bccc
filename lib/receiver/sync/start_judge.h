// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/pilot_scanner.h"

#include <cstdint>
#include <vector>

namespace gr::langevin {

/// Picks the likeliest start of a frame in a range, and says how sure it is. A start is the time
/// of the earliest slot.
class start_judge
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

    start_judge(const frame_shape& shape, std::int64_t origin);

    /// A turn is a time at which users train. They are numbered in order.
    int turns() const { return static_cast<int>(d_turns.size()); }
    const pilot_scanner& scanner() const { return d_scanner; }

    /// Scans only where these turns and the ends of the data would lie.
    verdict judge(scouts& beams,
                  const sample_window& window,
                  std::int64_t first,
                  std::int64_t count,
                  const std::vector<int>& turns);

private:
    /// Symbols that are judged together.
    struct group {
        std::vector<std::int64_t> times; ///< from the start to each one's prefix, ascending
        int chord = 0;
    };
    using profile = pilot_scanner::profile;

    /// Scans for the groups, joining those that overlap.
    void scan(scouts& beams, const sample_window& window, const std::vector<int>& turns);
    const profile& profile_of(const group& symbols) const;
    /// Adds `weight` times the group's mean of one measure, for the starts from `first` on.
    void add(const group& symbols,
             Eigen::ArrayXf profile::* measure,
             std::int64_t first,
             float weight,
             Eigen::Ref<Eigen::ArrayXf> sum) const;
    float mean(const group& symbols, Eigen::ArrayXf profile::* measure, std::int64_t start) const;
    /// The median of its thirds, which one impulse does not raise.
    Eigen::ArrayXf power_of(const group& turn, std::int64_t first, std::int64_t count) const;
    std::int64_t first_path(std::int64_t start, const std::vector<int>& turns) const;
    void weigh(const scouts& beams, const std::vector<int>& turns, verdict& found) const;

    pilot_scanner d_scanner;
    std::vector<group> d_turns;
    /// Both ends of the data, as a shift by any number of slots moves one of them out of it; then
    /// the first known symbol that all users send, if there is one.
    std::vector<group> d_probes;

    std::int64_t d_first = 0;
    std::int64_t d_count = 0;
    struct scanned {
        int chord = 0;
        profile found;
    };
    std::vector<scanned> d_scans;
    std::size_t d_scans_used = 0;
    Eigen::ArrayXf d_pilots, d_all_users, d_data, d_one;
};

} // namespace gr::langevin
