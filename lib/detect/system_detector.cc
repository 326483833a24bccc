// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/system_detector.h"

#include "detect/detection_engine.h"
#include "detect/lanes/feeds.h"
#include "kernels/seeds.h"
#include "support/require.h"

#include <algorithm>

namespace gr::langevin {
namespace {

const float* distortion_of(const systems& input)
{
    const std::vector<float>& powers = input.distortion;
    const bool any = std::any_of(powers.begin(), powers.end(), [](float each) { return each > 0; });
    return any ? powers.data() : nullptr;
}

class system_source final : public channel_source
{
public:
    /// If `singly`, each vector is a channel of its own, which includes its gains.
    system_source(const prepared_systems& input, std::uint64_t seed, bool singly)
        : d_input(input),
          d_systems(input.source()),
          d_distortion(distortion_of(d_systems)),
          d_seed(seed),
          d_singly(singly)
    {
    }

    std::int64_t num_channels() const override
    {
        return d_singly ? d_systems.num_vectors() : d_systems.num_blocks();
    }
    std::int64_t num_vectors() const override { return d_systems.num_vectors(); }

    void load(std::int64_t index,
              int most,
              factored_channel& channel,
              gaussian_posterior& space) const override
    {
        const std::vector<std::int64_t>& starts = d_systems.first_vector;
        const std::int64_t block =
            d_singly ? std::upper_bound(starts.begin(), starts.end(), index) - starts.begin() - 1
                     : index;
        std::int64_t first = d_singly ? index : starts[block];
        const std::int64_t last = d_singly ? index + 1 : starts[block + 1];
        while (first < last && d_systems.positions[first] < 0)
            ++first;
        channel.load(d_input,
                     block,
                     first,
                     std::min(last, first + most),
                     kernels::derive_seed(d_seed, index));
        if (channel.num_vectors() > 0 && d_distortion != nullptr)
            channel.whiten(d_distortion, space);
        if (channel.num_vectors() > 0 && d_singly)
            channel.absorb_gains();
    }

private:
    const prepared_systems& d_input;
    const systems& d_systems;
    const float* d_distortion;
    std::uint64_t d_seed;
    bool d_singly;
};

detector_settings with_antennas(detector_settings settings)
{
    if (settings.num_antennas == 0)
        settings.num_antennas = std::clamp(settings.num_users, 1, max_antennas);
    return settings;
}

} // namespace

class system_detector::impl : public detection_engine
{
    using detection_engine::detection_engine;
};

system_detector::system_detector(const detector_settings& settings)
    : d_impl(std::make_unique<impl>(with_antennas(settings)))
{
}

system_detector::~system_detector() = default;

const detector_settings& system_detector::settings() const { return d_impl->settings(); }

int system_detector::bits_per_vector() const { return d_impl->users().bits(); }

bool system_detector::takes_priors() const { return d_impl->traits().takes_priors; }

bool system_detector::takes_lanes() const
{
    return settings().num_users <= most_lane_users && d_impl->has_lanes();
}

statistics system_detector::detect(const lane_source& input,
                                   const float* prior,
                                   const decisions& output,
                                   std::uint64_t number,
                                   const detection_extras& extras)
{
    require_range("the users of a lane source", settings().num_users, 1, most_lane_users);
    d_impl->check_prior(prior, input.num_positions());
    batch_feed feed(input, kernels::derive_seed(settings().seed, number));
    statistics counts =
        d_impl->detect_in_lanes(feed, input.num_positions(), prior, { output, extras });
    counts.noise_var = 1;
    return counts;
}

statistics system_detector::detect(const prepared_systems& input,
                                   const float* prior,
                                   const decisions& output,
                                   std::uint64_t number,
                                   const detection_extras& extras)
{
    const systems& given = input.source();
    require(given.num_users == settings().num_users,
            "the systems have ",
            given.num_users,
            " users, but the detector ",
            settings().num_users);
    d_impl->check_prior(prior, given.num_positions);
    const system_source source(input,
                               kernels::derive_seed(settings().seed, number),
                               d_impl->traits().needs_samples && !given.gains.empty());
    statistics counts = d_impl->detect(source, given.num_positions, prior, { output, extras });
    counts.noise_var = 1;
    return counts;
}

} // namespace gr::langevin
