// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/frame_judge.h"
#include "receiver/sync/pilot_scanner.h"

#include <cstdint>
#include <vector>

namespace gr::langevin {

/// Judges the starts of a layout with pilots, by each training symbol and by the data's power.
class start_judge : public frame_judge
{
public:
    start_judge(const frame_shape& shape, std::int64_t origin);

    int turns() const override { return static_cast<int>(d_turns.size()); }
    int spread() const override { return d_scanner.spread(); }
    int symbol_len() const override { return d_scanner.symbol_len(); }
    int rows_held() const override { return 4 + d_scanner.chords(); }

    /// Scans only where these turns and the ends of the data would lie.
    verdict judge(scouts& beams,
                  const sample_window& window,
                  std::int64_t first,
                  std::int64_t count,
                  const std::vector<int>& turns) override;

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
