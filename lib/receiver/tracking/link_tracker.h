// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/tracking/antenna_phases.h"
#include "receiver/tracking/clip_restorer.h"
#include "receiver/tracking/gain_tracker.h"
#include "receiver/tracking/noise_tracker.h"
#include "receiver/tracking/transmitter_model.h"

#include <memory>

namespace gr::langevin {

/// Takes the pilots' model of the link through the data, and leaves the systems to detect.
class link_tracker
{
public:
    /// `constellations` holds one for each user. The others must outlive it.
    link_tracker(const frame_shape& shape,
                 const delay_models& models,
                 const std::vector<constellation>& constellations,
                 thread_pool& pool);

    /// Checks the noise against the data, drops silent users, and finds the others' gains.
    /// The grid and the link must last until the next call.
    void start(resource_grid& grid, link_model& link);

    /// Re-estimates everything from soft decisions, until that no longer changes anything or
    /// for `most` rounds. Returns how many it took. While the pilots are stale and the decisions
    /// poor, a pass counts as half a round.
    int refine(int most);

    /// Takes the data symbols for which `known` is not 0 to be `points`, of unit mean energy.
    /// Both are [S][K][U]. The next `refine` gains from them.
    void learn(const sample* points, const std::uint8_t* known);

    const frame_systems& systems() const { return d_systems; }
    const frame_beliefs& beliefs() const { return d_beliefs; }
    const gain_tracker& gains() const { return d_gains; }
    /// The power of what the user's transmitter model explains.
    float compression(int user) const { return d_compression[user]; }
    /// How many sent a pilot but no data.
    int silent_users() const { return d_silent_users; }
    bool pilots_are_stale() const { return d_channel.has_plainly_moved(); }

    /// [S][K][U], the unbiased MMSE estimates of the points as they are sent.
    void write_equalized(sample* points);

private:
    /// With few antennas to spare, only decisions leave enough over to measure the noise by.
    bool is_crowded() const;
    void solve();
    void settle_noise();
    /// Moves gains far from 1 into the channel, and takes silent users out. Returns whether it did.
    bool correct_users();
    void follow_users(bool anchored, int least_passes);
    /// Returns by how much the models changed, against the noise.
    double fit_transmitters();
    bool retry_stuck_users();
    /// Makes the systems those without the present bend.
    void remove_bend(bool resolve);
    void publish_distortion();

    const frame_shape& d_shape;
    thread_pool& d_pool;
    frame_systems d_systems;
    frame_beliefs d_beliefs;
    equalizer d_equalizer;
    noise_tracker d_noise;
    gain_tracker d_gains;
    channel_tracker d_channel;
    antenna_phases d_antennas;
    clip_restorer d_clips;
    std::vector<std::unique_ptr<transmitter_model>> d_transmitters; ///< by worker
    std::vector<float> d_compression;                               ///< [U]
    std::vector<float> d_previous;
    std::vector<std::uint8_t> d_chosen; ///< [U], the users that a step works on
    views::store d_work;
    std::vector<sample> d_change;
    int d_silent_users = 0;
    bool d_anchored = true; ///< the channel is still the pilots'
    resource_grid* d_grid = nullptr;
    link_model* d_link = nullptr;
};

} // namespace gr::langevin
