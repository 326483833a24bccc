// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/pilots/pilot_estimator.h"

#include "noise/shrinkage.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

/// Keeps the whitened Gram matrices within reach of single precision.
constexpr double max_snr = 1e6;
/// Standard deviations above noise at which an antenna hears something.
constexpr double antenna_threshold = 3;
/// A symbol this many times as loud as the pilots foretell was hit by a burst, or is corrupt.
constexpr double burst_margin = 4;
constexpr double highest_common_gain = 1e4;

/// Reorders `values`.
double lower_median(std::vector<double>& values, double if_empty)
{
    if (values.empty())
        return if_empty;
    const auto middle = values.begin() + static_cast<std::ptrdiff_t>(values.size() - 1) / 2;
    std::nth_element(values.begin(), middle, values.end());
    return *middle;
}

} // namespace

pilot_estimator::pilot_estimator(const frame_shape& shape,
                                 const delay_models& models,
                                 thread_pool& pool)
    : d_shape(shape),
      d_models(models),
      d_pool(pool),
      d_measurements(static_cast<std::size_t>(shape.users) * shape.antennas),
      d_powers(d_measurements.size()),
      d_user_noise(shape.users),
      d_errors(shape.users),
      d_levels(shape.antennas)
{
    for (int worker = 0; worker < pool.size(); ++worker)
        d_smoothers.emplace_back(shape);
}

pilot_estimator::measurement& pilot_estimator::at(int user, int antenna)
{
    return d_measurements[static_cast<std::size_t>(user) * d_shape.antennas + antenna];
}

void pilot_estimator::measure(resource_grid& grid, link_model& link)
{
    link.noise.clear_sources();
    link.noise.variances.assign(d_shape.antennas, 1);
    if (grid.interference.rank() > 0)
        link.noise = grid.interference;
    d_first_scale = link.noise.variances;
    d_whitening.prepare(link.noise);
    d_pool.for_each(d_shape.users, [&](std::int64_t index, int worker) {
        const int user = static_cast<int>(index);
        const delay_model& model = d_models.of_pilot(user);
        channel_smoother& smoother = d_smoothers[worker];
        link.by_user[user].shift = d_shape.shift_for(grid.user_delay[user]);
        smoother.load(grid.pilot(user), d_whitening, link.by_user[user].shift);
        const std::vector<float>& noise = smoother.noise_by_antenna(model);
        float* const powers = &d_powers[index * d_shape.antennas];
        views::row_energies(smoother.whitened(), powers);
        for (int antenna = 0; antenna < d_shape.antennas; ++antenna) {
            const double power = 1.0 * powers[antenna] / model.measured_tones();
            const bool usable = grid.heard_from(user)[antenna] != 0 &&
                                std::isnormal(powers[antenna]) && std::isfinite(noise[antenna]);
            const double least = power / model.noise_gain() / (10 * max_snr);
            at(user, antenna) = usable
                                    ? measurement{ std::max<double>(noise[antenna], least), power }
                                    : measurement{};
        }
    });
}

/// What lies far above the empty bins and near the signal's level is not noise but channel.
bool pilot_estimator::is_smooth(const resource_grid& grid)
{
    for (int user = 0; user < d_shape.users; ++user)
        if (d_models.of_pilot(user).measured_tones() < grid.tones)
            return true; // a comb must be interpolated anyway
    int votes = 0;
    for (int antenna = 0; antenna < d_shape.antennas && grid.interference.rank() == 0; ++antenna) {
        double rough = 0;
        double power = 0;
        for (int user = 0; user < d_shape.users; ++user) {
            rough += at(user, antenna).noise / d_shape.training_power() / d_shape.users;
            power += at(user, antenna).power / d_shape.users;
        }
        const double floor = grid.noise_floor[antenna];
        if (power > 0)
            votes += floor > 0 && rough > 30 * floor && rough > 0.18 * power ? 1 : -1;
    }
    return votes <= 0;
}

/// Splits the pilots' noise into a level per antenna and a factor per user: a strong user's own
/// distortion says nothing about the antennas.
void pilot_estimator::level_antennas(const resource_grid& grid, link_model& link)
{
    const int antennas = d_shape.antennas;
    const int users = d_shape.users;
    if (!link.is_smooth)
        for (int user = 0; user < users; ++user)
            for (int antenna = 0; antenna < antennas; ++antenna)
                if (measurement& each = at(user, antenna); each.power > 0)
                    each.noise = std::max<double>(grid.noise_floor[antenna], each.power / max_snr) *
                                 d_shape.training_power();
    const auto mean_of = [](int count, const auto& value) {
        double sum = 0;
        double used = 0;
        for (int i = 0; i < count; ++i)
            if (const double each = value(i); each > 0) {
                sum += each;
                ++used;
            }
        return sum / std::max(used, 1.0);
    };
    std::fill(d_user_noise.begin(), d_user_noise.end(), 1);
    for (int round = 0; round < 2; ++round) {
        for (int r = 0; r < antennas; ++r)
            d_levels[r] = mean_of(users, [&](int u) { return at(u, r).noise / d_user_noise[u]; });
        for (int u = 0; u < users; ++u)
            d_user_noise[u] =
                mean_of(antennas, [&](int r) { return at(u, r).noise / d_levels[r]; });
    }
    d_values.clear();
    std::copy_if(d_user_noise.begin(),
                 d_user_noise.end(),
                 std::back_inserter(d_values),
                 [](double value) { return value > 0; });
    const double typical = lower_median(d_values, 0);
    const double factor =
        mean_of(users, [&](int u) { return d_user_noise[u] < 2 * typical ? d_user_noise[u] : 0; });
    shrink_variances(d_levels, 1.0 * d_models.of_pilot(0).rough_size() * users);

    link.least_noise.resize(antennas);
    for (int r = 0; r < antennas; ++r) {
        const double signal = users * mean_of(users, [&](int u) { return at(u, r).power; });
        link.least_noise[r] = static_cast<float>(signal * d_first_scale[r] / max_snr);
        float& variance = link.noise.variances[r];
        if (link.noise.rank() == 0)
            variance = static_cast<float>(d_levels[r] * factor * d_shape.layout.pilot_repeats);
        variance = std::max(variance, link.least_noise[r]);
        if (!(signal > 0) || !std::isnormal(variance) || !std::isnormal(1 / variance))
            variance = 0;
    }
}

/// An antenna is deaf if it hears no more than chance gives, and far less than the others.
void pilot_estimator::drop_deaf_antennas(const resource_grid& grid, link_model& link)
{
    const delay_model& model = d_models.of_pilot(0);
    const double spread = std::sqrt(1.0 / model.measured_tones() + 1.0 / model.rough_size());
    d_values.clear();
    for (int antenna = 0; antenna < grid.antennas; ++antenna) {
        double power = 0;
        double noise = 0;
        for (int user = 0; user < d_shape.users; ++user) {
            power += at(user, antenna).power;
            noise += at(user, antenna).noise * d_models.of_pilot(user).noise_gain();
        }
        d_levels[antenna] = noise > 0 ? power / noise - 1 : 0;
        if (noise > 0)
            d_values.push_back(-d_levels[antenna]);
    }
    const double chance = std::expm1(antenna_threshold * spread / std::sqrt(d_shape.users));
    const double limit = std::min(chance, -0.1 * lower_median(d_values, 0));
    for (int antenna = 0; antenna < grid.antennas; ++antenna)
        if (limit > 0.3 * chance && d_levels[antenna] < limit)
            link.noise.variances[antenna] = 0;
}

void pilot_estimator::smooth_user(int user, resource_grid& grid, link_model& link, int worker)
{
    const delay_model& model = d_models.of_pilot(user);
    link_model::user& own = link.by_user[user];
    double noise = 0;
    double power = 0;
    double dimensions = 0;
    for (int antenna = 0; antenna < grid.antennas; ++antenna) {
        const double variance = link.noise.variances[antenna];
        if (variance > 0 && at(user, antenna).power > 0) {
            noise += at(user, antenna).noise * d_first_scale[antenna] / variance;
            power += at(user, antenna).power * d_first_scale[antenna] / variance;
            dimensions += d_whitening.kept(antenna);
        } else {
            views::zero_row(grid.pilot(user), antenna);
        }
    }
    own.present = dimensions > 0.1;
    if (own.present && link.is_smooth) {
        channel_smoother& smoother = d_smoothers[worker];
        smoother.load(grid.pilot(user), d_whitening, own.shift);
        smoother.fit(model, noise / dimensions, dimensions, own.pilot_filter);
        own.pilot_filter.apply(grid.pilot(user), link.term(user), smoother.work);
        // Far out in the tail of the noise's best path, whose level is itself an estimate.
        own.present = own.pilot_filter.strongest >
                      (1 + 7 / std::sqrt(dimensions) + 14 / dimensions) *
                          std::exp(3 / std::sqrt(dimensions * model.rough_size()));
        d_errors[user] = own.pilot_filter.error * noise / dimensions;
    } else if (own.present) {
        views::copy(grid.pilot(user), link.term(user));
        own.present = power > 4 * noise * model.noise_gain();
        d_errors[user] = model.noise_gain() * noise / dimensions;
    }
    own.present = own.present && std::isfinite(d_errors[user] + views::energy(link.term(user)));
    if (!own.present)
        views::set_zero(link.term(user));
}

/// The errors of the channel estimate act as noise, and so does all of a user whose pilot an
/// antenna has lost.
void pilot_estimator::add_channel_errors(const resource_grid& grid, link_model& link)
{
    link.thermal_noise = link.noise.variances;
    double error = 0;
    std::fill(d_levels.begin(), d_levels.end(), 0);
    for (int user = 0; user < d_shape.users; ++user) {
        float* const powers = &d_powers[static_cast<std::size_t>(user) * grid.antennas];
        views::row_energies(link.term(user), powers);
        if (!link.by_user[user].present)
            continue;
        error += d_errors[user];
        double snr = 0;
        int heard = 0;
        for (int antenna = 0; antenna < grid.antennas; ++antenna)
            if (powers[antenna] > 0 && link.noise.variances[antenna] > 0) {
                snr += 1.0 * powers[antenna] / link.noise.variances[antenna];
                ++heard;
            }
        for (int antenna = 0; antenna < grid.antennas; ++antenna)
            if (at(user, antenna).power == 0)
                d_levels[antenna] += snr / std::max(heard, 1) / grid.tones;
    }
    for (int antenna = 0; antenna < grid.antennas; ++antenna) {
        float& variance = link.noise.variances[antenna];
        variance = static_cast<float>(std::min(1e37, variance * (1 + error + d_levels[antenna])));
    }
    link.pilot_noise.resize(grid.antennas);
    for (int antenna = 0; antenna < grid.antennas; ++antenna)
        link.pilot_noise[antenna] = link.noise.total(antenna);
}

void pilot_estimator::discard_bursts(resource_grid& grid, const link_model& link)
{
    const int antennas = grid.antennas;
    d_values.clear();
    for (int antenna = 0; antenna < antennas; ++antenna) {
        d_levels[antenna] = 1.0 * grid.tones * link.noise.total(antenna);
        for (int user = 0; user < d_shape.users; ++user)
            d_levels[antenna] += d_powers[static_cast<std::size_t>(user) * antennas + antenna];
        if (link.noise.variances[antenna] > 0)
            d_values.push_back(d_levels[antenna] / link.pilot_noise[antenna]);
    }
    // An antenna in a fade may come out of it.
    const double least_snr = 0.25 * lower_median(d_values, 0);
    for (int antenna = 0; antenna < antennas; ++antenna)
        d_levels[antenna] = std::max(d_levels[antenna], least_snr * link.pilot_noise[antenna]);

    for (int symbol = 0; symbol < grid.symbols; ++symbol) {
        const float* energies = &grid.energies[static_cast<std::size_t>(symbol) * antennas];
        const auto is_used = [&](int antenna) {
            return grid.heard_in(symbol)[antenna] != 0 && link.noise.variances[antenna] > 0;
        };
        bool suspect = false;
        for (int antenna = 0; antenna < antennas; ++antenna)
            suspect |= !is_used(antenna) || energies[antenna] > burst_margin * d_levels[antenna];
        if (!suspect)
            continue;
        d_values.clear();
        for (int antenna = 0; antenna < antennas; ++antenna)
            if (is_used(antenna))
                d_values.push_back(energies[antenna] / d_levels[antenna]);
        const double limit =
            burst_margin * std::clamp(lower_median(d_values, 1), 1.0, highest_common_gain);
        for (int antenna = 0; antenna < antennas; ++antenna)
            if (!is_used(antenna) || energies[antenna] > limit * d_levels[antenna])
                grid.discard(symbol, antenna);
    }
}

void pilot_estimator::estimate(resource_grid& grid, link_model& link)
{
    link.orders = 1;
    link.leverage = 0;
    link.polynomials.assign(grid.symbols, 1);
    measure(grid, link);
    link.is_smooth = is_smooth(grid);
    level_antennas(grid, link);
    drop_deaf_antennas(grid, link);
    for (int antenna = 0; antenna < grid.antennas; ++antenna) {
        bool heard = false;
        for (int symbol = 0; symbol < grid.symbols && !heard; ++symbol)
            heard = grid.heard_in(symbol)[antenna] != 0;
        link.noise.variances[antenna] *= heard ? 1 : 0;
    }
    d_whitening.prepare(link.noise);
    d_pool.for_each(d_shape.users, [&](std::int64_t user, int worker) {
        link.by_user[user].pilot_gain = 1;
        smooth_user(static_cast<int>(user), grid, link, worker);
    });
    add_channel_errors(grid, link);
    if (link.present_users() > 0)
        discard_bursts(grid, link);
}

} // namespace gr::langevin
