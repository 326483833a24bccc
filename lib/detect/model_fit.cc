// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/model_fit.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::langevin {
namespace {

constexpr double tolerated_excess = 1.3;
constexpr int most_iterations = 6;

int glance_size(int users) { return (47 + users) / users; }
int sample_size(int users) { return std::max(8, 256 / users); }

/// A quantile of the fits, over the same quantile of what noise alone gives. `deviations` is that
/// quantile of the normal distribution. A fit is chi-square, taken as Wilson and Hilferty do.
double ratio_at(const fit_sample& sample, int users, double share, double deviations)
{
    if (sample.fits.empty())
        return 1;
    const auto rank = static_cast<std::size_t>(share * static_cast<double>(sample.fits.size()));
    const double spread = 1 / (9.0 * users);
    return sample.fits[rank] / std::pow(1 - spread + deviations * std::sqrt(spread), 3);
}

double median(const fit_sample& sample, int users) { return ratio_at(sample, users, 0.5, 0); }

/// Wrong decisions fit worse, so the better ones speak for the model.
bool fits(const fit_sample& sample, int users, double factor)
{
    const double freedom = static_cast<double>(sample.fits.size()) * users;
    return sample.fits.empty() || factor * ratio_at(sample, users, 0.24, -0.7) <
                                      tolerated_excess + 12 / freedom + 2 / std::sqrt(freedom);
}

} // namespace

float chance_fit(factored_channel& channel)
{
    // Levels lie 2 apart, and a good lattice leaves an error of 1 / (2 pi e) of its cell.
    const gaussian_posterior::equations& system = channel.ordered();
    double sum = 0;
    int heard = 0;
    for (int k = 0; k < system.size; ++k)
        if (system.variance[k] < 1) {
            const float unit = channel.axes().user_unit(system.order[k]);
            sum += std::log(4 * unit * unit / system.variance[k] / (M_PI * M_E));
            ++heard;
        }
    return heard > 0 ? static_cast<float>(std::exp(sum / heard)) : 0.0F;
}

bool lacks_signal(factored_channel& channel)
{
    // The MMSE estimates have the energy that the covariance does not.
    const gaussian_posterior::equations& system = channel.mmse();
    float energy = 0;
    for (int vector = 0; vector < channel.num_vectors(); ++vector)
        energy = std::inner_product(system.means[vector],
                                    system.means[vector] + channel.axes().count,
                                    system.means[vector],
                                    energy);
    const float expected = static_cast<float>(channel.num_vectors()) *
                           (static_cast<float>(channel.num_users()) - channel.unexplained());
    return energy < 0.8F * expected - 3 * std::sqrt(expected);
}

double excess_noise(int num_users, const fit_trial& trial)
{
    const fit_sample& glance = trial(effort::feedback, glance_size(num_users), 1);
    if (!glance.fits.empty() && median(glance, num_users) < tolerated_excess + 0.1)
        return 1;
    const int vectors = sample_size(num_users);
    const fit_sample& first = trial(effort::feedback, vectors, 1);
    if (fits(first, num_users, 1))
        return 1;

    double factor = ratio_at(first, num_users, 0.24, -0.7);
    double chance = 0;
    for (int iteration = 0; iteration < most_iterations; ++iteration) {
        const fit_sample& sample = trial(effort::tree, vectors, factor);
        if (fits(sample, num_users, factor))
            return 1;
        const double change = median(sample, num_users);
        chance = sample.chance_fit / static_cast<double>(sample.fits.size()) / change;
        factor *= change;
        if (change > 0.7 && change < 1.4)
            break;
    }
    if (chance > 1.5 * telling_chance_fit)
        return factor;

    // The tree's answers fit little better than chance, so they may just be wrong.
    const double lower = factor < 6 ? 1 : factor / 2;
    const fit_sample& annealed = trial(effort::anneal, vectors, lower);
    if (fits(annealed, num_users, lower))
        return 1;
    return std::min(factor, lower * median(annealed, num_users));
}

double overstated_noise(int num_users, const fit_trial& trial)
{
    double factor = 1;
    for (int iteration = 0; iteration < most_iterations; ++iteration) {
        const fit_sample& sample = trial(effort::tree, 4 * sample_size(num_users), factor);
        const double change = median(sample, num_users);
        const double chance = sample.chance_fit / static_cast<double>(sample.fits.size());
        // Decisions that fit no better than chance may be wrong, and then they understate the
        // noise.
        if (!(change < 0.7 && chance > 2 * telling_chance_fit * change))
            break;
        factor *= std::max(change, 1e-6);
    }
    return factor;
}

} // namespace gr::langevin
