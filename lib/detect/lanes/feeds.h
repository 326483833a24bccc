// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/lanes/lane_feed.h"

namespace gr::langevin {

/// Each lane takes a stretch of one channel's symbols.
class frame_feed final : public lane_feed
{
public:
    frame_feed(const frame_source& source, int users);

    std::int64_t num_runs() const override;
    int run_length() const override { return d_length; }
    void load(std::int64_t run, int step, double noise_factor, lane_input& input) const override;
    const frame_source* samples() const override { return &d_source; }
    const channel_source& channels() const override { return d_source; }
    void leave_out(const std::uint8_t* flags) override { d_source.skipped = flags; }

private:
    frame_source d_source;
    int d_users;
    int d_stretches; ///< of a channel
    int d_length;
};

/// As a channel source, it has a channel for each lane of each batch.
class batch_feed final : public lane_feed, channel_source
{
public:
    batch_feed(const lane_source& source, std::uint64_t seed) : d_source(source), d_seed(seed) {}

    std::int64_t num_runs() const override { return d_source.num_batches(); }
    void load(std::int64_t run, int step, double noise_factor, lane_input& input) const override;
    const channel_source& channels() const override { return *this; }

private:
    std::int64_t num_channels() const override { return num_runs() * kernels::lane_count; }
    std::int64_t num_vectors() const override { return num_channels(); }
    void load(std::int64_t index,
              int most,
              factored_channel& channel,
              gaussian_posterior& space) const override;

    const lane_source& d_source;
    std::uint64_t d_seed;
};

} // namespace gr::langevin
