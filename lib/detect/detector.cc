// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/channel_worker.h"
#include "modulation/point_scales.h"
#include "support/require.h"
#include "support/thread_pool.h"
#include "noise/whitener.h"
#include "detect/work_budget.h"

#include <gnuradio/langevin/detector.h>

#include <algorithm>
#include <iterator>

namespace gr::langevin {
namespace {

/// The checked settings, with a constellation for each user.
detector_settings completed(detector_settings settings)
{
    require_range("num_antennas", settings.num_antennas, 1, max_antennas);
    require_range("num_users", settings.num_users, 1, max_users);
    require_range("width", settings.width, 1, max_width);
    require(settings.node_limit > 0, "node_limit must be positive, not ", settings.node_limit);
    require(settings.budget >= 0, "budget must be 0 (no limit) or more, not ", settings.budget);
    settings.schedule.check();
    const auto users = static_cast<std::size_t>(settings.num_users);
    const std::size_t given = settings.constellations.size();
    require(given == 1 || given == users,
            "got ",
            given,
            " modulations for ",
            users,
            " users: give one for all, or one each");
    settings.constellations.resize(users, constellation(settings.constellations.front()));
    return settings;
}

} // namespace

class detector::impl
{
public:
    explicit impl(const detector_settings& given)
        : settings(completed(given)),
          users(settings.constellations),
          d_scales(settings.constellations),
          d_whitener(settings.num_antennas, normalised(settings.constellations)),
          d_pool(settings.threads),
          d_workers(d_pool.size())
    {
        worker(0); // refuses a bad method or model now
    }

    statistics detect(frame input, const disturbance& noise, const decisions& output)
    {
        input.channel = d_scales.absorb(input.channel,
                                        std::int64_t{ input.num_channels } * settings.num_antennas);
        for (const auto& each : d_workers)
            if (each) {
                each->counts = {};
                each->waiting.clear();
            }
        const whitened_frame white = d_whitener.apply(input, noise, d_pool);
        const frame_job job{ white.data,
                             output,
                             white.noise_var ? *white.noise_var : estimate_noise(white.data),
                             !white.noise_var };
        d_pool.for_each(input.num_channels, [&](std::int64_t channel, int thread) {
            worker(thread).detect(job, static_cast<int>(channel));
        });
        const std::int64_t left_waiting = settings.budget > 0 ? spend_budget(job) : 0;

        statistics total = counted();
        total.vectors = std::int64_t{ input.num_channels } * input.num_symbols;
        total.unfinished += left_waiting;
        total.noise_var = white.reported_noise_var.value_or(job.noise_var);
        return total;
    }

    const detector_settings settings;
    const alphabet users;

private:
    channel_worker& worker(int thread)
    {
        auto& slot = d_workers[thread];
        if (!slot)
            slot = std::make_unique<channel_worker>(users, settings);
        return *slot;
    }

    double estimate_noise(const frame& input)
    {
        const auto survey = [&](const std::vector<int>& channels, double noise_var) {
            std::vector<noise_evidence> evidence(channels.size());
            d_pool.for_each(static_cast<std::int64_t>(channels.size()),
                            [&](std::int64_t i, int thread) {
                                evidence[i] = worker(thread).survey(input, channels[i], noise_var);
                            });
            return evidence;
        };
        return pooled_noise_var(input, settings.num_antennas, settings.num_users, survey);
    }

    /// Anneals the waiting vectors round by round; returns how many the budget did not reach.
    std::int64_t spend_budget(const frame_job& job)
    {
        std::vector<waiting_vector> waiting;
        for (const auto& each : d_workers)
            if (each)
                std::move(each->waiting.begin(), each->waiting.end(), std::back_inserter(waiting));
        for (;;) {
            const std::vector<std::size_t> bounds = choose_next_rounds(
                waiting, settings.schedule, settings.budget - counted().trajectory_steps);
            if (bounds.size() < 2)
                return static_cast<std::int64_t>(waiting.size());
            d_pool.for_each(
                static_cast<std::int64_t>(bounds.size()) - 1, [&](std::int64_t group, int thread) {
                    worker(thread).resume(
                        job, waiting.data() + bounds[group], waiting.data() + bounds[group + 1]);
                });
            waiting.erase(std::remove_if(waiting.begin(),
                                         waiting.end(),
                                         [](const auto& entry) { return entry.search.settled; }),
                          waiting.end());
        }
    }

    statistics counted() const
    {
        statistics total;
        for (const auto& each : d_workers)
            if (each)
                for (const auto count : { &statistics::invalid,
                                          &statistics::settled_linear,
                                          &statistics::settled_tree,
                                          &statistics::settled_langevin,
                                          &statistics::unfinished,
                                          &statistics::trajectory_steps })
                    total.*count += each->counts.*count;
        return total;
    }

    point_scales d_scales;
    whitener d_whitener;
    thread_pool d_pool;
    std::vector<std::unique_ptr<channel_worker>> d_workers;
};

detector::detector(const detector_settings& settings) : d_impl(std::make_unique<impl>(settings)) {}

detector::~detector() = default;

void detector::check(const disturbance& noise) const
{
    check_disturbance(noise, settings().num_antennas, settings().num_users);
}

statistics detector::detect(const frame& input, const disturbance& noise, const decisions& output)
{
    check(noise);
    require(input.num_channels >= 0 && input.num_symbols >= 0,
            "a frame cannot have ",
            input.num_channels,
            " channels and ",
            input.num_symbols,
            " symbols");
    if (input.num_channels == 0 || input.num_symbols == 0)
        return {};
    require(input.channel != nullptr && input.received != nullptr,
            "the frame's channel or received pointer is null");
    return d_impl->detect(input, noise, output);
}

const detector_settings& detector::settings() const { return d_impl->settings; }

int detector::bits_per_vector() const { return d_impl->users.bits(); }

} // namespace gr::langevin
