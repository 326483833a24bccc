// SPDX-License-Identifier: GPL-3.0-or-later
// The part of gain_tracker that needs no decisions.
#include "receiver/tracking/gain_tracker.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::langevin {
namespace {

/// Radians by which phase noise may turn a pilot, and so mislead about the carrier offset.
constexpr double pilot_phase_noise = 0.03;
/// Radians by which a phase may wander from one symbol to the next, and from pilot to data.
constexpr double symbol_wander = 0.05;
constexpr double pilot_wander = 0.12;
constexpr double quarter_turn = two_pi / 4;
constexpr double no_information = 1e-9;
constexpr double significant_clock = 4;
constexpr int most_clock_rounds = 6;
/// Padding and chance move the data's power, so a blind level counts only beyond this, in nepers.
constexpr double least_blind_level = 0.2;
constexpr double blind_level_error = 0.06;

/// Follows a phase and its rate, to tell how many whole turns lie in each reading.
class unwrapper
{
public:
    explicit unwrapper(double rate_var) : d_rate_var(rate_var) {}

    /// `point.value` is known only up to multiples of `period`.
    double next(const reading& point, double period)
    {
        const double gap = point.time - d_time;
        d_time = point.time;
        d_phase += d_rate * gap;
        d_phase_var += gap * (2 * d_covariance + gap * d_rate_var) + symbol_wander * symbol_wander;
        d_covariance += gap * d_rate_var;
        const double surprise = std::remainder(point.value - d_phase, period);
        const double value = d_phase + surprise;
        // The pilot may lie whole turns before the first symbol, so that says nothing of the rate.
        if (!d_started) {
            d_phase_var = period * period;
            d_covariance = 0;
            d_started = point.variance < 1;
        }
        const double total = d_phase_var + point.variance;
        d_phase += surprise * d_phase_var / total;
        d_rate += surprise * d_covariance / total;
        d_rate_var -= d_covariance * d_covariance / total;
        d_covariance *= point.variance / total;
        d_phase_var *= point.variance / total;
        return value;
    }

private:
    bool d_started = false;
    double d_time = 0;
    double d_phase = 0;
    double d_rate = 0;
    double d_phase_var = 0;
    double d_covariance = 0;
    double d_rate_var;
};

} // namespace

gain_tracker::measurement gain_tracker::measure(int user, int symbol, int half) const
{
    const auto at = [&](int kind) { return sum(kind, symbol, user, half); };
    if (sum(kernels::known_energy, symbol, user) > no_information) {
        const double energy = std::max(at(kernels::known_energy), no_information);
        return { std::complex<double>(at(kernels::known_match_real),
                                      at(kernels::known_match_imag)) /
                     energy,
                 1 / energy,
                 at(kernels::known_frequency) / energy,
                 1 };
    }
    const double weight = std::max(at(kernels::data_weight), no_information);
    return { std::complex<double>(at(kernels::fourth_real), at(kernels::fourth_imag)) /
                 (weight * d_beliefs.alphabets[user].fourth_moment),
             0.4 / weight,
             at(kernels::data_frequency) / weight,
             4 };
}

double gain_tracker::known_scatter(int user, int symbol) const
{
    const measurement seen = measure(user, symbol, both);
    return seen.order == 1
               ? sum(kernels::known_seen, symbol, user) - std::norm(seen.value) / seen.variance
               : 0;
}

void gain_tracker::judge_data(int user)
{
    course& own = d_courses[user];
    const double weight = std::max(total(kernels::data_weight, user), no_information);
    const double noise = total(kernels::data_noise, user) / weight;
    const double power = total(kernels::data_power, user) / weight;
    // Silent if it holds hardly more power than the noise and the other users leave.
    own.is_silent = !(power > std::min(0.3, 0.04 + 0.5 * noise));
    const double kurtosis = total(kernels::fourth_power, user) / weight / (power * power);
    own.contradicts_kurtosis =
        std::abs(kurtosis - d_beliefs.alphabets[user].kurtosis) > 0.1 + 2.5 / std::sqrt(weight);
}

/// The two halves of the band turn apart if the clock is off. Returns whether they do.
bool gain_tracker::acquire_clock(int user)
{
    double rise = 0;
    double run = 0;
    double squares = 0;
    double unexplained = 0;
    int count = 0;
    for (int s = 0; s < d_beliefs.symbols; ++s) {
        const measurement low = measure(user, s, 0);
        const measurement high = measure(user, s, 1);
        const auto turn = high.value * std::conj(low.value);
        const double lever = (high.frequency - low.frequency) * time(user, s);
        // A half that the slope has smeared out says nothing, until a later round undoes that.
        if (!(std::norm(turn) > 0.03) || !(high.frequency - low.frequency > 1))
            continue;
        const double expected = run > 0 ? lever * rise / run : 0;
        const double angle =
            expected + std::remainder(std::arg(turn) / low.order - expected, two_pi / low.order);
        const double weight = 2 * std::min(std::norm(turn), 1.0) / (low.variance + high.variance);
        rise += weight * lever * angle;
        run += weight * lever * lever;
        squares += weight * angle * angle;
        unexplained +=
            known_scatter(user, s) - std::max(0.0, sum(kernels::known_count, s, user) - 1);
        ++count;
    }
    if (!(run > 0))
        return false;
    // Distortion is not known yet, but it shows in how the readings scatter.
    const double explained = rise * rise / run;
    const double scatter = std::max(1.0, (squares - explained) / std::max(count - 1, 1));
    if (!(explained > significant_clock * significant_clock * scatter))
        return false;
    // An error of the channel is the same in every symbol, so it too looks significant. But it
    // moves the known values in all directions, where a clock only turns them.
    if (explained / 2 < 0.6 * unexplained)
        return false;
    d_courses[user].slope_rate += rise / run;
    return true;
}

/// Without any known value, only the way back to the pilot tells which quarter turn is right.
void gain_tracker::resolve_quarter_turns(int user, std::vector<reading>& phases)
{
    course& own = d_courses[user];
    const line trend(phases, own.drift_var);
    const double miss = std::remainder(trend.at(0), quarter_turn);
    for (reading& point : phases)
        point.value -= trend.at(0) - miss;
    // A large miss shows that the phase wanders more than it should.
    const double variance = trend.variance_at(0) + pilot_wander * pilot_wander + miss * miss / 4;
    double others = 0;
    for (int turns = -8; turns <= 8; ++turns)
        if (turns % 4 != 0)
            others +=
                std::exp((miss * miss - std::pow(miss + turns * quarter_turn, 2)) / (2 * variance));
    own.ambiguity = std::min(0.75, others / (1 + others));
}

void gain_tracker::acquire_gains(int user, workspace& work)
{
    course& own = d_courses[user];
    double scatter = 0;
    double freedom = 0;
    double known_level = 0;
    double known_energy = 0;
    double known_symbols = 0;
    for (int s = 0; s < d_beliefs.symbols; ++s)
        if (const measurement seen = measure(user, s, both); seen.order == 1) {
            scatter += known_scatter(user, s);
            freedom += std::max(0.0, sum(kernels::known_count, s, user) - 1);
            known_level += std::sqrt(std::norm(seen.value)) / seen.variance;
            known_energy += 1 / seen.variance;
            ++known_symbols;
        }
    // Distortion shows in how the known values disagree.
    const double disagreement = std::max(1.0, scatter / std::max(freedom, 1.0));
    const double weight = std::max(total(kernels::data_weight, user), no_information);
    const double power = std::max(total(kernels::data_power, user) / weight, 1e-4);
    own.contradicts_pattern = disagreement > 5 && scatter - freedom > 0.35 * known_energy * power;
    const double reference =
        known_energy > 0 ? std::log(std::max(known_level / known_energy, 1e-3)) : 0;
    const double blind_level = 0.5 * std::log(power);
    // A channel's error does not average out over the symbols, so the data's power may know better.
    const double bias_var =
        known_energy > 0 ? (disagreement - 1) * known_symbols / (2 * known_energy * power) : 0;
    const double correction =
        (blind_level - reference) * bias_var / (bias_var + blind_level_error * blind_level_error);

    work.phases.clear();
    work.levels.clear();
    const double symbol_len = d_shape.fft_size;
    unwrapper turns(std::min(own.drift_var, std::pow(0.5 / symbol_len, 2)));
    for (int s = 0; s < d_beliefs.symbols; ++s) {
        const measurement seen = measure(user, s, both);
        const bool blind = seen.order > 1;
        double level =
            std::abs(blind_level - reference) > least_blind_level ? blind_level : reference;
        if (!blind)
            level = 0.5 * std::log(std::max(std::norm(seen.value), 4e-4)) + correction;
        own.is_blind |= blind && seen.variance < 1;
        const double variance =
            std::max(1e-10,
                     blind ? seen.variance / 2
                           : disagreement * seen.variance /
                                 (2 * std::exp(level + std::max(level, reference))));
        reading phase{ time(user, s),
                       std::arg(seen.value) / seen.order - own.drift * time(user, s),
                       variance };
        phase.value = turns.next(phase, two_pi / seen.order);
        work.phases.push_back(phase);
        work.levels.push_back({ phase.time, level, variance });
    }
    if (known_energy == 0)
        resolve_quarter_turns(user, work.phases);
    smooth(own, work);
}

void gain_tracker::course::restart(int symbols)
{
    drift = slope = slope_rate = ambiguity = slipped = 0;
    is_silent = is_blind = contradicts_pattern = contradicts_kurtosis = false;
    phases.assign(symbols, 0);
    levels.assign(symbols, 0);
}

void gain_tracker::reset()
{
    for (course& own : d_courses)
        own.restart(d_beliefs.symbols);
    std::fill(d_beliefs.gains.begin(), d_beliefs.gains.end(), 1);
    d_is_reset = true;
}

void gain_tracker::acquire(const resource_grid& grid, const std::vector<std::uint8_t>& users)
{
    if (!std::exchange(d_is_reset, false)) {
        for (int user = 0; user < d_beliefs.users; ++user)
            if (users[user] != 0)
                d_courses[user].restart(d_beliefs.symbols);
        write_gains();
    }
    for (int round = 0;; ++round) {
        add_up(kernels::blind_sums, kernels::add_blind_sums);
        if (round == most_clock_rounds)
            break;
        d_pool.for_each(d_beliefs.users, [&](std::int64_t user, int) {
            d_changed[user] = users[user] != 0 && acquire_clock(static_cast<int>(user)) ? 1 : 0;
        });
        if (std::count(d_changed.begin(), d_changed.end(), 1) == 0)
            break;
        write_gains();
    }
    d_pool.for_each(d_beliefs.users, [&](std::int64_t index, int worker) {
        const int user = static_cast<int>(index);
        if (users[user] == 0)
            return;
        course& own = d_courses[user];
        const double offset = grid.carrier_offset[user];
        const double offset_var = grid.carrier_offset_var[user];
        const bool measured = std::isfinite(offset) && offset_var >= 0 && offset_var <= 1;
        own.drift = measured && offset * offset > 4 * offset_var ? two_pi * offset : 0;
        own.drift_var = two_pi * two_pi * (measured ? offset_var : 1) +
                        std::pow(pilot_phase_noise / d_shape.pilot_len(), 2);
        judge_data(user);
        acquire_gains(user, d_work[worker]);
    });
    write_gains();
}

} // namespace gr::langevin
