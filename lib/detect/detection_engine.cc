// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/detection_engine.h"

#include "detect/counters.h"
#include "detect/work_budget.h"
#include "support/require.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <iterator>
#include <limits>
#include <numeric>

namespace gr::langevin {
namespace {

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

/// So many channels leave few of a solver's lanes idle.
int channels_for_lanes(std::int64_t channels, std::int64_t vectors)
{
    const std::int64_t count =
        4 * kernels::row_alignment * channels / std::max<std::int64_t>(vectors, 1);
    return static_cast<int>(std::clamp<std::int64_t>(count, 1, kernels::most_together));
}

} // namespace

detection_engine::detection_engine(const detector_settings& given)
    : d_settings(completed(given)),
      d_users(d_settings.constellations),
      d_pool(d_settings.threads),
      d_workers(d_pool.size()),
      d_traits(worker(0).traits()), // refuses a bad method or model now
      d_writer(d_users, d_traits.gaussian),
      d_lanes(d_users, d_settings, d_pool)
{
}

channel_worker& detection_engine::worker(int thread)
{
    auto& slot = d_workers[thread];
    if (!slot)
        slot = std::make_unique<channel_worker>(d_users, d_settings);
    return *slot;
}

void detection_engine::check_prior(const float* prior, std::int64_t positions) const
{
    if (prior == nullptr)
        return;
    require(d_traits.takes_priors,
            d_settings.method == "langevin" ? "the paper's spectral dynamic" : d_settings.method,
            " takes no prior: use langevin with the preset fast or accurate, kbest, or mmse");
    const float* const end = prior + positions * d_users.bits();
    const auto at = std::find_if(prior, end, [](float llr) { return std::isnan(llr); }) - prior;
    require(prior + at == end,
            "the prior holds NaN, first at bit ",
            at % d_users.bits(),
            " of vector ",
            at / d_users.bits());
}

const fit_sample& detection_engine::try_out(
    const channel_source& source, effort kind, int vectors, double noise_factor, bool exact)
{
    d_sample.fits.clear();
    d_sample.chance_fit = 0;
    const detection_job job{ &source, nullptr, {}, noise_factor };
    const std::int64_t channels = source.num_channels();
    // Steps of the golden ratio spread any number of channels evenly over the frame.
    auto step = static_cast<std::int64_t>(0.618 * static_cast<double>(channels)) + 1;
    while (std::gcd(step, channels) != 1)
        ++step;
    const std::int64_t spread =
        kind == effort::feedback && vectors < 8 ? 1 : std::min<std::int64_t>(channels, 4);
    const auto each = static_cast<int>((vectors + spread - 1) / spread);
    for (std::int64_t i = 0; i < channels && static_cast<int>(d_sample.fits.size()) < vectors; ++i)
        worker(0).try_out(job, (channels / 3 + i * step) % channels, each, kind, exact, d_sample);
    std::sort(d_sample.fits.begin(), d_sample.fits.end());
    return d_sample;
}

double detection_engine::overstated_noise(const channel_source& source)
{
    const auto trial = [&](effort kind, int vectors, double factor) -> const fit_sample& {
        return try_out(source, kind, vectors, factor, true);
    };
    return langevin::overstated_noise(d_settings.num_users, std::cref(trial));
}

double detection_engine::understated_noise(const channel_source& source)
{
    const auto trial = [&](effort kind, int vectors, double factor) -> const fit_sample& {
        return try_out(source, kind, vectors, factor, false);
    };
    return d_traits.checks_fit && source.num_channels() > 0
               ? excess_noise(d_settings.num_users, std::cref(trial))
               : 1;
}

statistics detection_engine::detect(const channel_source& source,
                                    std::int64_t positions,
                                    const float* prior,
                                    const result_arrays& output)
{
    return finish(begin(source, positions, prior, output), source.num_channels(), {});
}

statistics detection_engine::detect_in_lanes(lane_feed& feed,
                                             std::int64_t positions,
                                             const float* prior,
                                             const result_arrays& output)
{
    if (!has_lanes())
        return detect(feed.channels(), positions, prior, output);
    detection_job job = begin(feed.channels(), positions, prior, output);
    const statistics settled = d_lanes.detect(feed, prior, output, job.noise_factor, d_written);
    job.chosen = d_lanes.open_channels().data();
    return finish(job, static_cast<std::int64_t>(d_lanes.open_channels().size()), settled);
}

detection_job detection_engine::begin(const channel_source& source,
                                      std::int64_t positions,
                                      const float* prior,
                                      const result_arrays& output)
{
    for (const auto& each : d_workers)
        if (each) {
            each->counts = {};
            each->waiting.clear();
        }
    d_written.assign(positions, 0);
    return { &source, prior, output, understated_noise(source), d_written.data() };
}

statistics
detection_engine::finish(const detection_job& job, std::int64_t channels, statistics total)
{
    const std::int64_t vectors = job.chosen != nullptr ? channels : job.source->num_vectors();
    const int together =
        d_traits.fills_lanes
            ? channels_for_lanes(channels, vectors)
            : blocks_together(d_settings.num_users, channels, vectors, d_pool.size());
    const std::int64_t groups = (channels + together - 1) / together;
    work_pace pace(job.output.extras.until, groups, d_pool.size());
    d_pool.for_each(groups, [&](std::int64_t group, int thread) {
        const std::int64_t first = group * together;
        worker(thread).detect(
            job, first, static_cast<int>(std::min<std::int64_t>(together, channels - first)), pace);
    });
    accumulate(total, anneal_waiting(job));
    accumulate(total, counted());

    total.vectors = static_cast<std::int64_t>(d_written.size());
    total.noise_var = job.noise_factor;
    const std::uint8_t* const end = job.written + total.vectors;
    for (const std::uint8_t* flag = job.written; flag != end; ++flag) {
        flag = static_cast<const std::uint8_t*>(std::memchr(flag, 0, end - flag));
        if (flag == nullptr)
            break;
        d_writer.write_invalid(flag - job.written, job.output);
        ++total.invalid;
    }
    for (std::int64_t at = 0; job.output.extras.metric != nullptr && at < total.vectors; ++at)
        job.output.extras.metric[at] *= static_cast<float>(job.noise_factor);
    if (job.noise_factor > misfit_factor)
        total.misfit = total.vectors - total.invalid;
    return total;
}

statistics detection_engine::anneal_waiting(const detection_job& job)
{
    std::vector<waiting_vector> waiting;
    for (const auto& each : d_workers)
        if (each)
            std::move(each->waiting.begin(), each->waiting.end(), std::back_inserter(waiting));
    const deadline& until = job.output.extras.until;
    statistics left;
    double round_share = 0; // of the deadline, for one vector
    while (!waiting.empty()) {
        // Each round takes twice as long as the last, and cannot be interrupted.
        const double began = until.share_left();
        left.cut_short = began <= 2 * round_share;
        const std::int64_t steps = d_settings.budget > 0
                                       ? d_settings.budget - counted().trajectory_steps
                                       : std::numeric_limits<std::int64_t>::max();
        const std::vector<std::size_t> bounds =
            choose_next_rounds(waiting, d_settings.schedule, left.cut_short ? 0 : steps);
        if (bounds.size() < 2)
            break;
        const auto groups = static_cast<std::int64_t>(bounds.size()) - 1;
        d_pool.for_each(groups, [&](std::int64_t group, int thread) {
            if (!until.passed())
                worker(thread).resume(
                    job, waiting.data() + bounds[group], waiting.data() + bounds[group + 1]);
        });
        round_share = (began - until.share_left()) / static_cast<double>(bounds.back()) *
                      static_cast<double>(std::min<std::int64_t>(groups, d_pool.size()));
        waiting.erase(std::remove_if(waiting.begin(),
                                     waiting.end(),
                                     [](const auto& entry) { return entry.search.settled; }),
                      waiting.end());
    }
    left.unfinished = static_cast<std::int64_t>(waiting.size());
    return left;
}

statistics detection_engine::counted() const
{
    statistics total;
    for (const auto& each : d_workers)
        if (each)
            accumulate(total, each->counts);
    return total;
}

} // namespace gr::langevin
