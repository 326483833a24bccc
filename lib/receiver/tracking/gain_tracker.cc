// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/tracking/gain_tracker.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

constexpr double min_gain = 0.02;
constexpr double max_gain = 1e4;
constexpr double min_variance = 1e-10;
constexpr double no_information = 1e-12;
/// Standard deviations at which a clock's error or a distortion counts as real.
constexpr double significant = 3.5;
/// Against the noise. The errors of a channel estimate look like about half of this.
constexpr double harmless_distortion = 0.15;
/// How far, and by how many nats, the known values must disagree with a gain to overrule it.
constexpr double least_slip = 0.2;
constexpr double slip_evidence = 6;
constexpr int lanes_per_task = 640;

} // namespace

gain_tracker::gain_tracker(const frame_shape& shape, frame_beliefs& beliefs, thread_pool& pool)
    : d_shape(shape),
      d_beliefs(beliefs),
      d_pool(pool),
      d_lanes(beliefs.symbols * beliefs.users),
      d_courses(shape.users),
      d_work(pool.size()),
      d_changed(shape.users),
      d_steps(d_lanes)
{
    for (const auto& symbol : shape.pattern.symbols())
        d_times.push_back(static_cast<double>(shape.time_of(symbol.where)));
    for (int user = 0; user < shape.users; ++user)
        d_courses[user].pilot_time = static_cast<double>(shape.time_of(shape.layout.pilots[user])) +
                                     0.5 * (shape.pilot_len() - shape.fft_size);
}

double gain_tracker::sum(int kind, int symbol, int user, int half) const
{
    const float* first =
        &d_sums[static_cast<std::size_t>(kind) * d_lanes + d_beliefs.index(0, symbol, user)];
    const std::size_t upper = static_cast<std::size_t>(d_kinds) * d_lanes;
    return half == both ? 1.0 * first[0] + first[upper] : first[half * upper];
}

double gain_tracker::total(int kind, int user) const
{
    double all = 0;
    for (int s = 0; s < d_beliefs.symbols; ++s)
        all += sum(kind, s, user);
    return all;
}

void gain_tracker::add_up(int kinds, void (*add)(const kernels::symbol_row&, kernels::lane_sums))
{
    d_kinds = kinds;
    d_sums.assign(std::size_t{ 2 } * kinds * d_lanes, 0);
    const int parts = (d_lanes + lanes_per_task - 1) / lanes_per_task;
    d_pool.for_each(std::int64_t{ 2 } * parts, [&](std::int64_t task, int) {
        const int half = static_cast<int>(task % 2);
        const int first = static_cast<int>(task / 2) * lanes_per_task;
        const kernels::lane_sums sums{
            &d_sums[static_cast<std::size_t>(half) * kinds * d_lanes + first], d_lanes
        };
        for (int k = half * d_beliefs.tones / 2; k < (half + 1) * d_beliefs.tones / 2; ++k)
            add(d_beliefs.row(k, first, std::min(lanes_per_task, d_lanes - first)), sums);
    });
}

void gain_tracker::write_gains()
{
    sample* const first = d_beliefs.gains.data();
    bool sloped = false;
    for (int user = 0; user < d_beliefs.users; ++user) {
        const course& own = d_courses[user];
        sloped |= own.slope_rate != 0;
        for (int s = 0; s < d_beliefs.symbols; ++s) {
            const double slope = own.slope + own.slope_rate * time(user, s);
            const double phase =
                own.phases[s] + own.drift * time(user, s) + slope * d_beliefs.frequencies[0];
            const std::size_t lane = d_beliefs.index(0, s, user);
            first[lane] = sample(std::polar(std::exp(own.levels[s]), phase));
            d_steps[lane] = slope == 0 ? 1 : sample(std::polar(1.0, slope));
        }
    }
    for (int k = 1; k < d_beliefs.tones; ++k) {
        sample* const row = first + d_beliefs.index(k, 0, 0);
        std::copy_n(row - d_lanes, d_lanes, row);
        for (int f = d_shape.tones[k - 1].frequency; sloped && f < d_shape.tones[k].frequency; ++f)
            volk_32fc_x2_multiply_32fc(row, row, d_steps.data(), d_lanes);
    }
}

void gain_tracker::smooth(course& own, workspace& work) const
{
    work.smoother.smooth(work.phases, own.drift_var, own.phases);
    work.smoother.smooth(work.levels, 0, own.levels);
    for (int s = 0; s < d_beliefs.symbols; ++s) {
        const bool sound = std::isfinite(own.levels[s] + own.phases[s]);
        own.levels[s] =
            sound ? std::clamp(own.levels[s], std::log(min_gain), std::log(max_gain)) : 0;
        own.phases[s] = sound ? own.phases[s] : 0;
    }
}

void gain_tracker::follow_gains(int user, bool anchored, workspace& work)
{
    course& own = d_courses[user];
    work.phases.clear();
    work.levels.clear();
    own.slipped = 0;
    for (int s = 0; s < d_beliefs.symbols; ++s) {
        const double energy = sum(kernels::match_energy, s, user);
        // A Newton step: doubtful symbols say less about the gain than known ones would.
        const double information =
            std::max({ sum(kernels::match_information, s, user), 0.25 * energy, no_information });
        const std::complex<double> match(sum(kernels::match_real, s, user),
                                         sum(kernels::match_imag, s, user));
        auto ratio = 1.0 + (match - energy) / information;
        ratio.real(std::max(ratio.real(), 0.5)); // the step overshoots where nothing was sent
        const double variance = std::max(0.5 / information, min_variance);
        // Decisions confirm a gain that has slipped to other points, but known values do not.
        const double known = std::max(sum(kernels::anchor_energy, s, user), no_information);
        const auto by_known = std::complex<double>(sum(kernels::anchor_real, s, user),
                                                   sum(kernels::anchor_imag, s, user)) /
                              known;
        if (!anchored && known > 1 &&
            std::norm(by_known - 1.0) > least_slip * least_slip + slip_evidence / known) {
            ratio = by_known;
            own.slipped += 1.0 / d_beliefs.symbols;
        }
        work.phases.push_back({ time(user, s), own.phases[s] + std::arg(ratio), variance });
        work.levels.push_back(
            { time(user, s),
              own.levels[s] + 0.5 * std::log(std::clamp(std::norm(ratio), 0.25, 4.0)),
              variance });
    }
    smooth(own, work);
}

void gain_tracker::follow_clock(int user, bool anchored, workspace& work)
{
    course& own = d_courses[user];
    work.slopes.clear();
    for (int s = 0; s < d_beliefs.symbols; ++s) {
        double turn = 0;
        double distance = 0;
        double variance = 0;
        for (const int half : { 0, 1 }) {
            const double energy =
                std::max(sum(kernels::match_energy, s, user, half), no_information);
            const double information =
                std::max(sum(kernels::match_information, s, user, half), 0.25 * energy);
            const double sign = 2 * half - 1;
            turn += sign * sum(kernels::match_imag, s, user, half) / information;
            distance += sign * sum(kernels::match_frequency, s, user, half) / energy;
            variance += 0.5 / information;
        }
        if (distance > 1)
            work.slopes.push_back({ time(user, s),
                                    own.slope + own.slope_rate * time(user, s) + turn / distance,
                                    std::max(variance, min_variance) / (distance * distance) });
    }
    if (work.slopes.empty())
        return;
    if (anchored) // the pilot defines a slope of 0
        work.slopes.push_back({ 0, 0, 1e-3 * work.slopes.front().variance });
    const line fitted(work.slopes, 1);
    if (std::isfinite(fitted.slope) &&
        (own.slope_rate != 0 ||
         std::abs(fitted.slope) > significant * std::sqrt(fitted.slope_var))) {
        own.slope = fitted.at(0);
        own.slope_rate = fitted.slope;
    }
}

/// A distortion too small to see in one user may be plain in all of them together. Users who
/// have much more are left out.
double gain_tracker::common_distortion(const link_model& link) const
{
    double information = 0;
    double excess = 0;
    int users = 0;
    const double symbols = 1.0 * d_beliefs.tones * d_beliefs.symbols;
    for (int user = 0; user < d_beliefs.users; ++user) {
        const double own = total(kernels::surplus_weight, user);
        const double weighted = own * d_beliefs.distortion[user] + total(kernels::surplus, user);
        if (link.by_user[user].present && own > no_information &&
            weighted < 0.5 * std::sqrt(own * symbols)) {
            information += own;
            excess += weighted;
            ++users;
        }
    }
    const double least =
        std::max(significant, 0.4 * harmless_distortion * std::sqrt(users * symbols));
    return users > 2 && excess > least * std::sqrt(information) ? excess / information : 0;
}

/// A step of expectation-maximisation over the unknown points, by the method of scoring.
bool gain_tracker::follow_distortion(int user, double common)
{
    const double information = total(kernels::surplus_weight, user);
    if (!(information > no_information))
        return false;
    const double before = d_beliefs.distortion[user];
    const double error = 1 / std::sqrt(information);
    double after =
        std::min(before + total(kernels::surplus, user) / information, 1.0 * most_distortion(user));
    const double noise = error * std::sqrt(1.0 * d_beliefs.tones * d_beliefs.symbols);
    const double least = std::max(significant * error, harmless_distortion * noise);
    if (!(after > (before > 0 ? 0.6 : 1) * least))
        after = std::min<double>(common, most_distortion(user));
    d_beliefs.set_distortion(user, static_cast<float>(after));
    return std::abs(after - before) > std::max(error, 0.05 * noise);
}

bool gain_tracker::follow(const link_model& link, bool anchored)
{
    add_up(kernels::decided_sums, kernels::decide_softly);
    const double common = common_distortion(link);
    d_pool.for_each(d_beliefs.users, [&](std::int64_t index, int worker) {
        const int user = static_cast<int>(index);
        d_changed[user] = 0;
        if (!link.by_user[user].present)
            return;
        follow_gains(user, anchored, d_work[worker]);
        follow_clock(user, anchored, d_work[worker]);
        d_changed[user] = follow_distortion(user, common) || d_courses[user].slipped > 0 ? 1 : 0;
    });
    write_gains();
    return std::count(d_changed.begin(), d_changed.end(), 1) > 0;
}

float gain_tracker::most_distortion(int user) const
{
    return d_committed ? static_cast<float>(std::pow(d_beliefs.alphabets[user].shape.unit(), 2))
                       : 1e3F;
}

void gain_tracker::commit(bool committed)
{
    d_committed = committed;
    for (int user = 0; user < d_beliefs.users; ++user)
        d_beliefs.set_distortion(user, std::min(d_beliefs.distortion[user], most_distortion(user)));
}

double gain_tracker::mean_level(int user) const
{
    double power = 0;
    for (const double level : d_courses[user].levels)
        power += std::exp(2 * level);
    return std::sqrt(power / d_beliefs.symbols);
}

double gain_tracker::carrier_offset(int user) const
{
    // The phase is zero at the pilot, which anchors the line.
    const course& own = d_courses[user];
    double rise = 0;
    double run = 0;
    for (int s = 0; s < d_beliefs.symbols; ++s) {
        rise += time(user, s) * own.phases[s];
        run += time(user, s) * time(user, s);
    }
    return (own.drift + rise / std::max(run, 1.0)) / two_pi;
}

} // namespace gr::langevin
