// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/profile_meter.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::langevin {
namespace {

using kernels::lane_count;

/// So many users' fading averages out well enough to time each antenna.
constexpr std::size_t users_per_antenna = 3;
constexpr Eigen::Index most_picks = 64;

struct spread {
    float median;
    float deviation;
};

/// Of the values that lie between the paths, which are most.
spread spread_of(const Eigen::ArrayXf& values, std::vector<float>& picks)
{
    picks.clear();
    for (Eigen::Index at = 0; at < values.size(); at += 1 + values.size() / most_picks)
        picks.push_back(values(at));
    const auto middle = picks.begin() + static_cast<std::ptrdiff_t>(picks.size() / 2);
    std::nth_element(picks.begin(), middle, picks.end());
    const float median = *middle;
    for (float& each : picks)
        each = std::abs(each - median);
    std::nth_element(picks.begin(), middle, picks.end());
    return { median, 1.48F * *middle };
}

} // namespace

profile_meter::profile_meter(const std::vector<pilot_probe>& probes,
                             const std::vector<int>& antennas,
                             int range,
                             int reach,
                             float stray_weight,
                             thread_pool& pool)
    : d_probes(probes),
      d_antennas(antennas),
      d_range(range),
      // Half the antennas take half the time, unless the waveform is what takes it.
      d_width(std::min(static_cast<int>(antennas.size()),
                       longest_of(probes) < 2 * range ? lane_count / 2 : lane_count)),
      d_batches((static_cast<int>(antennas.size()) + d_width - 1) / d_width),
      d_pool(pool),
      d_work(pool.size(),
             { wave_correlator(longest_of(probes), 2 * range + 1, d_width), {}, {}, {} }),
      d_aligner(2 * range + 1, reach, stray_weight),
      d_scans(probes.size() * d_batches),
      d_delays(antennas.size())
{
    for (const pilot_probe& probe : probes)
        d_profiles.resize(d_profiles.size() + probe.users.size());
    d_patterns.resize(d_profiles.size());
    d_energies.resize(d_profiles.size());
    for (const pilot_probe& probe : probes)
        for (Eigen::Index index = 0; index < probe.waves.cols(); ++index) {
            d_patterns[probe.users[index]] = d_work[0].slider.pattern_of(probe.waves.col(index));
            d_energies[probe.users[index]] = probe.waves.col(index).squaredNorm();
        }
}

void profile_meter::run_scan(std::size_t index, int batch, workspace& work)
{
    scan& result = scan_of(index, batch);
    if (std::exchange(result.is_done, true))
        return;
    const pilot_probe& probe = d_probes[index];
    const int span = work.slider.span();
    const int first = batch * d_width;
    const int count = std::min(d_width, static_cast<int>(d_antennas.size()) - first);
    const double cycles = d_carriers[index].trusted();
    // Matching the sum of the repeats with one of them is matching them all.
    work.weights.resize(probe.repeats);
    fill_turning(1.0 * d_samples->unit() / probe.repeats, cycles * probe.length(), work.weights);
    work.folded.resize(span, d_width);
    result.levels.resize(count);
    const frame_layout::position from{ probe.start.slot, probe.start.sample - d_range };
    for (int lane = 0; lane < count; ++lane) {
        if (lane + 1 < count)
            d_samples->prefetch(
                d_antennas[first + lane + 1], from, span + (probe.repeats - 1) * probe.length());
        sample* const folded = work.folded.col(lane).data();
        d_samples->add_repeats(d_antennas[first + lane],
                               from,
                               { work.weights.data(), probe.repeats, probe.length(), span },
                               folded);
        const float level = kernels::dot(folded, folded, span).real() / static_cast<float>(span);
        result.levels[lane] = std::isnormal(level) ? level : 0;
    }
    work.slider.load(work.folded.leftCols(count),
                     std::abs(cycles) * probe.length() > 0.05 ? cycles : 0);
    result.powers.resize(probe.users.size());
    for (std::size_t user = 0; user < probe.users.size(); ++user)
        work.slider.match(d_patterns[probe.users[user]], result.powers[user]);
}

bool profile_meter::combine(std::size_t index, workspace& work)
{
    const pilot_probe& probe = d_probes[index];
    const int lags = 2 * d_range + 1;
    for (const int user : probe.users) {
        d_profiles[user].powers.setZero(lags);
        d_profiles[user].count = 0;
    }
    double heard = 0;
    double log_levels = 0;
    for (int batch = 0; batch < d_batches && scan_of(index, batch).is_done; ++batch) {
        const scan& each = scan_of(index, batch);
        for (int lane = 0; lane < static_cast<int>(each.levels.size()); ++lane) {
            if (each.levels[lane] == 0)
                continue;
            for (std::size_t user = 0; user < probe.users.size(); ++user)
                add_advanced(each.powers[user].col(lane).head(lags),
                             1 / each.levels[lane],
                             d_delays[d_antennas[batch * d_width + lane]],
                             d_profiles[probe.users[user]].powers);
            log_levels += std::log(each.levels[lane]);
            ++heard;
        }
    }
    if (heard == 0)
        return false;

    // Data matches by chance more than white noise does, and alike on many antennas.
    spread usual{ 0, 1e-9F };
    for (const int user : probe.users) {
        const spread own = spread_of(d_profiles[user].powers, work.picks);
        usual.median += own.median / static_cast<float>(probe.users.size());
        usual.deviation += own.deviation / static_cast<float>(probe.users.size());
    }
    const double chance = std::max<double>(heard, usual.median);
    // What repeats has grown in the sum, but is no noise.
    const double noise = chance / (1 + (probe.repeats - 1) * d_carriers[index].coherence);
    bool is_clear = true;
    for (const int user : probe.users) {
        delay_profile& profile = d_profiles[user];
        profile.powers *= static_cast<float>(1 / noise);
        profile.unit = std::exp(log_levels / heard) * noise / heard / d_energies[user];
        profile.count = std::clamp(std::pow(chance / usual.deviation, 2), 1.0, heard);
        is_clear = is_clear && profile.is_clear();
    }
    return is_clear;
}

void profile_meter::align_antennas()
{
    std::vector<std::pair<float, std::size_t>> ranking;
    for (std::size_t probe = 0; probe < d_probes.size(); ++probe) {
        const scan& first = scan_of(probe, 0);
        float merit = 0;
        for (int lane = 0; lane < d_width; ++lane)
            if (first.levels[lane] > 0)
                merit += first.powers[0].col(lane).maxCoeff() / first.levels[lane];
        ranking.emplace_back(-merit, probe);
    }
    std::sort(ranking.begin(), ranking.end());
    d_guides.clear();
    std::size_t users = 0;
    for (const auto& [merit, probe] : ranking)
        if (users < users_per_antenna || d_batches == 1) {
            d_guides.push_back(probe);
            users += d_probes[probe].users.size();
        }
    const auto tasks = static_cast<std::int64_t>(d_guides.size()) * (d_batches - 1);
    d_pool.for_each(tasks, [&](std::int64_t task, int worker) {
        run_scan(d_guides[task / (d_batches - 1)],
                 1 + static_cast<int>(task % (d_batches - 1)),
                 d_work[worker]);
    });

    d_by_antenna.setZero(2 * d_range + 1, static_cast<Eigen::Index>(d_antennas.size()));
    for (std::size_t at = 0; at < d_antennas.size(); ++at) {
        auto sum = d_by_antenna.col(d_antennas[at]);
        const auto lane = static_cast<Eigen::Index>(at % d_width);
        float heard = 0;
        for (const std::size_t probe : d_guides) {
            const scan& each = scan_of(probe, static_cast<int>(at / d_width));
            if (each.levels[lane] == 0)
                continue;
            for (const Eigen::ArrayXXf& powers : each.powers)
                sum += powers.col(lane).head(sum.size()) * (1 / each.levels[lane]);
            heard += static_cast<float>(each.powers.size());
        }
        sum *= 1 / std::max(heard, 1.0F);
    }
    d_aligner.align(d_by_antenna, static_cast<double>(users), d_delays);
}

void profile_meter::measure(const frame_samples& samples, const std::vector<carrier>& carriers)
{
    d_samples = &samples;
    d_carriers = carriers.data();
    for (scan& each : d_scans)
        each.is_done = false;
    const auto probes = static_cast<std::int64_t>(d_probes.size());
    d_pool.for_each(probes,
                    [&](std::int64_t probe, int worker) { run_scan(probe, 0, d_work[worker]); });
    align_antennas();
    d_pool.for_each(probes, [&](std::int64_t probe, int worker) {
        workspace& work = d_work[worker];
        for (int done = 1; !combine(probe, work) && done < d_batches; done *= 2)
            for (int batch = done; batch < std::min(2 * done, d_batches); ++batch)
                run_scan(probe, batch, work);
    });
}

} // namespace gr::langevin
