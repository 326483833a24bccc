// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/model/gain_step.h"

#include "receiver/model/tuning.h"

#include <cmath>
#include <numeric>

namespace gr::langevin {
namespace {

constexpr double two_pi = 2 * M_PI;
/// The variance of a phase that may be anything.
constexpr double any_phase = M_PI * M_PI / 3;
/// Of a jump that only decisions or a symmetry show, which stays well within a quarter turn.
constexpr double small_jump = any_phase / 16;
/// -E x^4 of a square constellation is 1 for QPSK, and falls to 0.6 as it grows.
constexpr double fourth_moment = 0.65;

course_smoother::prior phase_prior(const link_frame& frame, int user, double jump_var)
{
    const double per_length = two_pi * frame.plan.fft_size;
    const double widest = std::pow(two_pi * tuning::widest_offset, 2);
    const double variance = per_length * per_length * frame.grid.carrier_offset_var[user];
    const double slope = per_length * frame.grid.carrier_offset[user];
    return { frame.outline.rows[frame.outline.users[user].middle_row].time,
             std::abs(slope) < two_pi ? slope : 0,
             variance > 0 && variance < widest ? variance : widest,
             jump_var };
}

course_smoother::prior tilt_prior(const link_frame& frame, double origin)
{
    return { origin,
             0,
             std::pow(two_pi * tuning::clock_error * frame.outline.highest_frequency, 2),
             0,
             false };
}

/// The channel holds the gain that the anchor had.
void smooth_from_anchor(const link_frame& frame,
                        int user,
                        const link_state& state,
                        const course_smoother::prior& expected,
                        course_smoother& smoother,
                        course& result)
{
    course_smoother::measurement& at = smoother.measurements[frame.outline.users[user].middle_row];
    const double information = at.information + 2 * state.channel.users[user].strength + 1;
    at = { at.value * at.information / information, information, 0 };
    smoother.smooth(frame.outline.rows, expected, result);
}

void write_gains(const link_frame& frame, int user, link_state& state)
{
    const gain_part& own = state.gains[user];
    const auto shift = static_cast<float>(-two_pi * own.shift * frame.outline.highest_frequency /
                                          frame.plan.fft_size);
    for (const frame_plan::stretch rows : frame.outline.users[user].rows)
        for (int row = rows.first; row < rows.last; ++row) {
            const float level = std::clamp(own.level.values[row], -4.0F, 4.0F);
            kernels::write_gain(state.elements,
                                row,
                                user,
                                std::polar(std::exp(level), own.phase.values[row]),
                                own.tilt.values[row] + shift);
            state.elements.gain_var[std::size_t{ 1 } * row * frame.plan.users + user] =
                own.phase.variances[row] + own.level.variances[row] + own.tilt.variances[row] / 3;
        }
}

/// How likely it is that the phase which a symmetry gave belongs to the next corner.
float ambiguity_of(const link_frame& frame,
                   int user,
                   const course_smoother::prior& expected,
                   const course& phase,
                   double period)
{
    int row = frame.outline.users[user].middle_row;
    while (row + 1 < frame.plan.num_rows() && !frame.outline.rows[row].has_data)
        ++row;
    const double time = frame.outline.rows[row].time - expected.origin;
    const double miss = std::abs(std::remainder(phase.values[row] - expected.slope * time, period));
    // A miss larger than the prior allows shows the prior to be too narrow.
    const double variance =
        std::max({ miss * miss, std::min(expected.slope_var * time * time, small_jump / 4), 1e-6 });
    return static_cast<float>(
        1 / (1 + std::exp(std::min(50.0, period * (period - 2 * miss) / (2 * variance)))));
}

} // namespace

void gain_step::guess(const link_frame& frame, link_state& state)
{
    const frame_plan& plan = frame.plan;
    frame.pool.for_each(plan.users, [&](std::int64_t index, int) {
        const auto user = static_cast<int>(index);
        gain_part& own = state.gains[user];
        for (course* each : { &own.phase, &own.level, &own.tilt }) {
            each->values.assign(plan.rows.size(), 0);
            each->variances = each->values;
            each->slope = 0;
        }
        own.ambiguity = 0;
        own.silence = 0;
        own.has_levels = false;
        own.level_walks = false;
        const float delay = frame.grid.delay[user];
        const double margin = -frame.outline.delay_of(0) / 2;
        const bool is_outside =
            (delay < -margin || delay > plan.reach + margin) && std::abs(delay) < 1e6F;
        own.shift = is_outside ? delay - static_cast<float>(plan.reach / 3) : 0;
        const course_smoother::prior expected = phase_prior(frame, user, 0);
        if (expected.slope * expected.slope > 2 * tuning::hypothesis_price * expected.slope_var)
            own.phase.slope = expected.slope;
        for (int row = 0; row < plan.num_rows(); ++row)
            own.phase.values[row] = static_cast<float>(
                own.phase.slope * (frame.outline.rows[row].time - expected.origin));
        write_gains(frame, user, state);
    });
}

void gain_step::restore(const link_frame& frame,
                        const std::vector<gain_part>& gains,
                        link_state& state)
{
    state.gains = gains;
    for (int user = 0; user < frame.plan.users; ++user)
        write_gains(frame, user, state);
}

void gain_step::acquire_levels(const link_frame& frame,
                               int user,
                               double lasting,
                               link_state& state) const
{
    const frame_plan& plan = frame.plan;
    gain_part& own = state.gains[user];
    const auto sum_over = [&](frame_plan::stretch rows) {
        kernels::opening_sums sum{};
        for (int row = rows.first; row < rows.last; ++row) {
            const kernels::opening_sums& each = d_sums[std::size_t{ 1 } * row * plan.users + user];
            sum = { {},
                    0,
                    {},
                    sum.weight + each.weight,
                    sum.power + each.power,
                    sum.silence_var + each.silence_var };
        }
        return sum;
    };
    const auto differs = [&](const kernels::opening_sums& sum, float power) {
        const double miss = (sum.power - power * sum.weight) / std::max(1.0F, power);
        return miss * miss >
                   2 * tuning::decisive * sum.weight + lasting * sum.weight * sum.weight / 4 &&
               sum.weight > 0;
    };
    const kernels::opening_sums whole = sum_over({ 0, plan.num_rows() });
    const float usual = differs(whole, 1) ? whole.power / whole.weight : 1;
    for (int first = 0, last = 1; first < plan.num_rows(); first = last++) {
        while (last < plan.num_rows() && !frame.outline.rows[last].may_jump)
            ++last;
        const kernels::opening_sums part = sum_over({ first, last });
        const kernels::opening_sums& sum = differs(part, usual) ? part : whole;
        if (!differs(sum, 1))
            continue;
        const float power = sum.power / sum.weight;
        const bool is_silent =
            power < std::max(tuning::faintest_level,
                             std::sqrt(2 * tuning::decisive * sum.silence_var) / sum.weight);
        own.has_levels |= !is_silent;
        own.silence += is_silent ? part.weight / whole.weight : 0;
        for (int row = first; row < last; ++row) {
            if (!frame.outline.rows[row].is_mixed)
                continue;
            if (is_silent)
                silence_user(user, { row, row + 1 }, state.elements);
            else
                own.level.values[row] = 0.5F * std::log(power);
        }
    }
}

void gain_step::acquire_phase(const link_frame& frame,
                              int user,
                              double lasting,
                              link_state& state,
                              course_smoother& smoother) const
{
    gain_part& own = state.gains[user];
    const bool is_tracked = frame.outline.users[user].is_tracked;
    const auto& points = state.elements.constellations[user];
    const bool is_square = points.real_levels == points.imag_levels;
    const double fold = is_tracked ? 1 : is_square ? 4 : 2;
    const double moment =
        is_square ? -fourth_moment
                  : (std::pow(points.real_levels, 2) - std::pow(points.imag_levels, 2)) *
                        points.unit * points.unit / 3;
    // Rows with the same known values repeat such an error, and do not average it out.
    double repeats = 0;
    for (std::size_t at = user; at < d_sums.size(); at += frame.plan.users)
        repeats += d_sums[at].known[0] != 0.0F ? 1 : 0;
    const double trust = is_tracked ? 1 / (1 + lasting * repeats * tuning::lasting_weight) : 1;
    smoother.measurements.assign(frame.plan.rows.size(), {});
    double usual = 0;
    for (int row = 0, count = 0; row < frame.plan.num_rows(); ++row) {
        const kernels::opening_sums& sums =
            d_sums[std::size_t{ 1 } * row * frame.plan.users + user];
        const std::complex<float> seen =
            is_tracked ? sums.known[0]
                       : sums.folded *
                             static_cast<float>(
                                 moment * std::exp(-fold * std::max(0.0F, own.level.values[row])));
        if (seen == 0.0F)
            continue;
        const double size = std::sqrt(std::norm(seen));
        // Once a drifting clock has spread the powers' phases, their sum misleads.
        if (!is_tracked && usual > tuning::decisive && size < usual / 2)
            break;
        usual += (size - usual) / ++count;
        smoother.measurements[row] = { own.phase.values[row] + std::arg(seen) / fold,
                                       2 * trust * fold * fold * size,
                                       two_pi / fold };
    }
    course_smoother::prior expected = phase_prior(frame, user, is_tracked ? any_phase : small_jump);
    // Known values cannot confirm themselves, and decisions can take back a slope but not find one.
    expected.slope_price = frame.outline.users[user].is_escorted ? -1 : 1;
    smooth_from_anchor(frame, user, state, expected, smoother, own.phase);
    own.ambiguity = is_tracked ? static_cast<float>(std::erfc(
                                     M_PI / 4 / std::sqrt(2e-9 + 2 * own.phase.variances.back())))
                               : ambiguity_of(frame, user, expected, own.phase, two_pi / fold);

    smoother.measurements.assign(frame.plan.rows.size(), {});
    for (int row = 0; is_tracked && row < frame.plan.num_rows(); ++row) {
        const auto& known = d_sums[std::size_t{ 1 } * row * frame.plan.users + user].known;
        if (known[0] == 0.0F)
            continue;
        const std::complex<float> back = std::conj(known[0]) / std::sqrt(std::norm(known[0]));
        // About the known values' own centre, a tilt does not turn their sum.
        const float centre = (known[1] * back).real() / (known[0] * back).real();
        const float lever = ((known[2] - centre * known[1]) * back).real();
        if (lever > 0)
            smoother.measurements[row] = { own.tilt.values[row] +
                                               std::atan((known[1] * back).imag() / lever),
                                           2 * trust * lever,
                                           0 };
    }
    smooth_from_anchor(frame, user, state, tilt_prior(frame, expected.origin), smoother, own.tilt);
}

/// Some transmitters scale each symbol by its peak, which the known values show at once.
void gain_step::acquire_row_levels(const link_frame& frame, int user, link_state& state) const
{
    const auto sums = [&](int row) {
        return d_sums[std::size_t{ 1 } * row * frame.plan.users + user];
    };
    const auto size = [&](int row) {
        return std::sqrt(std::norm(sums(row).known[0])) / sums(row).known_weight;
    };
    const auto counts = [&](int row) {
        return frame.outline.rows[row].has_data && sums(row).known_weight > 0 && size(row) > 0;
    };
    // From one row to the next, what a stale channel does to the level cancels.
    double squares = 0;
    double count = 0;
    for (int row = 1; row < frame.plan.num_rows(); ++row)
        if (counts(row) && counts(row - 1) && !frame.outline.rows[row].may_jump) {
            squares += std::pow(size(row) - size(row - 1), 2) * 2 /
                       (1 / sums(row).known_weight + 1 / sums(row - 1).known_weight);
            ++count;
        }
    if (!(squares > 2 * tuning::surprise * count + 2 * tuning::decisive))
        return;
    gain_part& own = state.gains[user];
    own.level_walks = own.has_levels = true;
    for (int row = 0; row < frame.plan.num_rows(); ++row)
        if (counts(row))
            own.level.values[row] = std::log(size(row));
}

void gain_step::acquire(const link_frame& frame,
                        double lasting,
                        bool with_levels,
                        link_state& state)
{
    const frame_plan& plan = frame.plan;
    d_sums.assign(plan.rows.size() * plan.users, {});
    frame.pool.for_each(plan.num_rows(), [&](std::int64_t row, int) {
        if (frame.outline.rows[row].is_mixed)
            kernels::sum_opening(state.elements, static_cast<int>(row), &d_sums[row * plan.users]);
    });
    frame.pool.for_each(plan.users, [&](std::int64_t index, int worker) {
        const auto user = static_cast<int>(index);
        if (!state.channel.users[user].is_present)
            return;
        if (with_levels)
            acquire_levels(frame, user, lasting, state);
        acquire_phase(frame, user, lasting, state, d_smoothers[worker]);
        if (with_levels)
            acquire_row_levels(frame, user, state);
        write_gains(frame, user, state);
    });
}

double gain_step::follow(const link_frame& frame,
                         const std::vector<kernels::belief_sums>& sums,
                         link_state& state)
{
    using sums_t = kernels::belief_sums;
    const frame_plan& plan = frame.plan;
    std::vector<double> changes(plan.users);
    frame.pool.for_each(plan.users, [&](std::int64_t index, int worker) {
        const auto user = static_cast<int>(index);
        if (!state.channel.users[user].is_present)
            return;
        course_smoother& smoother = d_smoothers[worker];
        const auto at = [&](int row) -> const sums_t& {
            return sums[std::size_t{ 1 } * row * plan.users + user];
        };
        // A Newton step on each row gives the measurements.
        const auto update = [&](course& own,
                                float sums_t::* gradient,
                                float sums_t::* curvature,
                                const course_smoother::prior& expected) {
            smoother.measurements.assign(plan.rows.size(), {});
            for (int row = 0; row < plan.num_rows(); ++row)
                if (const float information = at(row).*curvature; information > 0)
                    smoother.measurements[row] = {
                        own.values[row] + std::clamp(at(row).*gradient / information, -0.5F, 0.5F),
                        information,
                        0
                    };
            const std::vector<float> before = own.values;
            smooth_from_anchor(frame, user, state, expected, smoother, own);
            for (int row = 0; row < plan.num_rows(); ++row)
                changes[user] += 0.5 * at(row).*curvature * (own.values[row] - before[row]) *
                                 (own.values[row] - before[row]);
        };
        gain_part& own = state.gains[user];
        course_smoother::prior turning = phase_prior(frame, user, any_phase);
        turning.slope_price = frame.outline.users[user].is_escorted ? 0.5 : 1;
        update(own.phase, &sums_t::phase, &sums_t::curvature, turning);
        // A level that changes from row to row may show only as a white error.
        own.level_walks |= state.transmitters[user].distortion > 0;
        update(own.level,
               &sums_t::level,
               &sums_t::curvature,
               { turning.origin, 0, 0, small_jump, own.level_walks, !own.has_levels });
        update(own.tilt, &sums_t::tilt, &sums_t::tilt_curvature, tilt_prior(frame, turning.origin));
        write_gains(frame, user, state);
    });
    double count = 1;
    for (const sums_t& each : sums)
        count += each.count;
    return std::accumulate(changes.begin(), changes.end(), 0.0) / count;
}

} // namespace gr::langevin
