// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/tracking/frame_beliefs.h"
#include "receiver/tracking/series_smoother.h"

namespace gr::langevin {

/// Follows each user's phase, level and sample clock from its pilot through the symbols. Its
/// gain on a tone is exp(level + j (phase + slope * frequency)), and the slope grows with time
/// if the clock is off.
class gain_tracker
{
public:
    struct course {
        void restart(int symbols);

        double pilot_time = 0; ///< of its middle
        double drift = 0;      ///< radians per sample, by the pilot
        double drift_var = 0;
        std::vector<double> phases; ///< [S], unwrapped, beyond that drift
        std::vector<double> levels; ///< [S], logarithms
        double slope = 0;           ///< at the pilot, in radians per subcarrier
        double slope_rate = 0;      ///< per sample

        bool is_silent = false; ///< it sent a pilot but no data
        bool is_blind = false;  ///< some symbols had no known values to go by
        /// The probability that the phase is off by quarter turns, which no decision would show.
        double ambiguity = 0;
        /// The share of the symbols in which known values last overruled the decisions.
        double slipped = 0;
        /// Its known values did not look as they should, under the pilots' channel.
        bool contradicts_pattern = false;
        /// The data's fourth moment is not that of its constellation.
        bool contradicts_kurtosis = false;
    };

    /// All three must outlive it.
    gain_tracker(const frame_shape& shape, frame_beliefs& beliefs, thread_pool& pool);

    /// Finds the gains without decisions: from the known values or, in symbols that have none,
    /// from the constellation's symmetry. Only the `users` that are not 0 start anew.
    void acquire(const resource_grid& grid, const std::vector<std::uint8_t>& users);

    /// Unit gains for all.
    void reset();

    /// Decides softly, and improves the gains and the distortion from that. Returns whether they
    /// are still changing. `anchored` means that the channel is still the pilots'.
    bool follow(const link_model& link, bool anchored);

    /// Under a large distortion every point is plausible, and decisions teach nothing. While
    /// `committed`, the distortion is held to what leaves the points apart.
    void commit(bool committed);

    const course& of(int user) const { return d_courses[user]; }
    /// The root of the gain's mean power.
    double mean_level(int user) const;
    /// In cycles per sample, over pilot and data together.
    double carrier_offset(int user) const;

private:
    /// What one half of the band, or all of it, says about one symbol's gain.
    struct measurement {
        std::complex<double> value; ///< the gain to the power `order`
        double variance;            ///< of the gain
        double frequency;
        int order;
    };
    struct workspace {
        std::vector<reading> phases, levels, slopes;
        series_smoother smoother;
    };

    double time(int user, int symbol) const { return d_times[symbol] - d_courses[user].pilot_time; }
    /// `half` is 0 or 1, or both.
    double sum(int kind, int symbol, int user, int half = both) const;
    double total(int kind, int user) const;
    void add_up(int kinds, void (*add)(const kernels::symbol_row&, kernels::lane_sums));
    void write_gains();

    measurement measure(int user, int symbol, int half) const;
    /// What one gain leaves of a symbol's known values, in units of the noise.
    double known_scatter(int user, int symbol) const;
    void judge_data(int user);
    bool acquire_clock(int user);
    void acquire_gains(int user, workspace& work);
    void resolve_quarter_turns(int user, std::vector<reading>& phases);

    void follow_gains(int user, bool anchored, workspace& work);
    void follow_clock(int user, bool anchored, workspace& work);
    float most_distortion(int user) const;
    double common_distortion(const link_model& link) const;
    bool follow_distortion(int user, double common);
    void smooth(course& own, workspace& work) const;

    static constexpr int both = -1;
    const frame_shape& d_shape;
    frame_beliefs& d_beliefs;
    thread_pool& d_pool;
    int d_lanes;
    std::vector<double> d_times;
    std::vector<course> d_courses;
    std::vector<workspace> d_work;
    std::vector<float> d_sums; ///< [half][kind][S][U]
    int d_kinds = 0;
    bool d_is_reset = false;
    bool d_committed = false;
    std::vector<std::uint8_t> d_changed; ///< [U]
    std::vector<sample> d_steps;         ///< [S][U], from one subcarrier to the next
};

} // namespace gr::langevin
