// SPDX-License-Identifier: GPL-3.0-or-later
#include "noise/impulses.h"

#include "linalg/dense.h"

#include <algorithm>
#include <cmath>
#include <map>

namespace gr::langevin {
namespace {

constexpr int fit_rounds = 50;
constexpr double bins_per_neper = 8;
/// Gaussian noise gains a few nats from the two further parameters, at any number of samples.
constexpr double least_evidence = 10;
constexpr double least_ratio = 4;
constexpr double max_ratio = 1e12;
constexpr double max_rate = 0.5;

struct bin {
    double count = 0;
    double sum = 0;
};

double logistic(double x) { return 1 / (1 + std::exp(-x)); }

/// That a sample of this power was hit.
double log_odds(const impulse_mixture& noise, double power)
{
    return std::log(noise.rate / (1 - noise.rate) * noise.background / noise.impulse) +
           power * (1 / noise.background - 1 / noise.impulse);
}

/// The log likelihood of the mixture, less that of one variance.
double evidence(const impulse_mixture& noise, const std::map<long, bin>& bins, const bin& all)
{
    double total = all.count * (std::log(all.sum / all.count) + 1);
    for (const auto& [key, each] : bins) {
        const double power = each.sum / each.count;
        const double if_hit = std::log(noise.rate / noise.impulse) - power / noise.impulse;
        const double against = -log_odds(noise, power);
        total += each.count *
                 (if_hit + std::max(against, 0.0) + std::log1p(std::exp(-std::abs(against))));
    }
    return total;
}

} // namespace

std::optional<impulse_mixture> fit_impulses(const std::vector<double>& powers, double floor)
{
    if (powers.empty())
        return std::nullopt;
    std::map<long, bin> bins;
    bin all{ static_cast<double>(powers.size()), 0 };
    for (const double given : powers) {
        const double power = std::max(given, floor);
        bin& each = bins[std::lround(bins_per_neper * std::log(power))];
        each.count += 1;
        each.sum += power;
        all.sum += power;
    }
    auto median = bins.begin();
    for (double below = median->second.count; 2 * below < all.count; below += median->second.count)
        ++median;

    const double typical = median->second.sum / median->second.count / std::log(2.0);
    impulse_mixture noise{ 0.05, typical, 30 * typical };
    for (int round = 0; round < fit_rounds; ++round) { // expectation maximisation
        bin hit;
        bin spared;
        for (const auto& [key, each] : bins) {
            const double odds = log_odds(noise, each.sum / each.count);
            for (const auto& [side, share] :
                 { std::pair(&hit, logistic(odds)), std::pair(&spared, logistic(-odds)) }) {
                side->count += share * each.count;
                side->sum += share * each.sum;
            }
        }
        if (!(hit.count > 0 && spared.count > 0))
            return std::nullopt;
        noise.rate = std::min(hit.count / all.count, max_rate);
        noise.background = spared.sum / spared.count;
        noise.impulse = std::max(hit.sum / hit.count, least_ratio * noise.background);
    }
    return evidence(noise, bins, all) > least_evidence ? std::optional(noise) : std::nullopt;
}

impulse_locator::impulse_locator(const std::complex<float>* channel,
                                 int num_antennas,
                                 int num_users,
                                 const impulse_mixture& noise)
    : d_num_antennas(num_antennas),
      d_noise(noise),
      d_excess(std::min(noise.impulse / noise.background, max_ratio) - 1),
      d_log_odds(std::log(noise.rate / (1 - noise.rate)))
{
    const dense::matrix h = Eigen::Map<const Eigen::MatrixXcf>(channel, num_users, num_antennas)
                                .transpose()
                                .cast<std::complex<double>>();
    dense::matrix gram = dense::adjoint_product(h, h);
    // A channel far above the noise would leave I - B B^H to rounding.
    gram.diagonal().array() += std::max(noise.background, gram.trace().real() / max_ratio);
    const dense::matrix span = dense::product_adjoint(h, dense::inverse_root(gram));
    d_span.assign(span.data(), span.data() + span.size());
    for (int antenna = 0; antenna < num_antennas; ++antenna)
        d_clean_diagonal.push_back(1 - span.row(antenna).squaredNorm());
}

impulse_locator::column impulse_locator::whiten(const column& values) const
{
    column result = values;
    const Eigen::Map<const Eigen::VectorXcd> given(values.data(), d_num_antennas);
    Eigen::Map<Eigen::VectorXcd> rest(result.data(), d_num_antennas);
    for (std::size_t first = 0; first < d_span.size(); first += d_num_antennas) {
        const Eigen::Map<const Eigen::VectorXcd> direction(&d_span[first], d_num_antennas);
        rest -= direction.dot(given) * direction;
    }
    return result;
}

double impulse_locator::gain(int antenna) const
{
    const double sign = d_hit[antenna] ? -1 : 1;
    const double growth = std::max(1 + sign * d_excess * d_diagonal[antenna], 1 / max_ratio);
    return sign * (d_excess * std::norm(d_innovation[antenna]) / growth + d_log_odds) -
           std::log(growth);
}

/// The Sherman-Morrison update for one entry of D.
void impulse_locator::flip(int antenna)
{
    column unit(d_num_antennas);
    unit[antenna] = 1;
    column direction = whiten(unit);
    for (const auto& [weight, earlier] : d_updates)
        for (int row = 0; row < d_num_antennas; ++row)
            direction[row] -= weight * std::conj(earlier[antenna]) * earlier[row];

    const double change = d_hit[antenna] ? -d_excess : d_excess;
    const double weight = change / std::max(1 + change * d_diagonal[antenna], 1 / max_ratio);
    const std::complex<double> moved = weight * d_innovation[antenna];
    for (int row = 0; row < d_num_antennas; ++row) {
        d_innovation[row] -= moved * direction[row];
        d_diagonal[row] -= weight * std::norm(direction[row]);
    }
    d_hit[antenna] = !d_hit[antenna];
    d_updates.emplace_back(weight, std::move(direction));
}

void impulse_locator::weigh(const std::complex<float>* received, float* factors)
{
    column samples(received, received + d_num_antennas);
    for (auto& sample : samples)
        sample /= std::sqrt(d_noise.background);
    d_innovation = whiten(samples);
    d_diagonal = d_clean_diagonal;
    d_hit.assign(d_num_antennas, false);
    d_updates.clear();

    std::vector<double> gains(d_num_antennas);
    for (int flips = 0;; ++flips) {
        for (int antenna = 0; antenna < d_num_antennas; ++antenna)
            gains[antenna] = gain(antenna);
        const auto best = std::max_element(gains.begin(), gains.end());
        if (!(*best > 0) || flips == d_num_antennas)
            break;
        flip(static_cast<int>(best - gains.begin()));
    }
    for (int antenna = 0; antenna < d_num_antennas; ++antenna) {
        const double odds = d_hit[antenna] ? -gains[antenna] : gains[antenna];
        const double precision = logistic(-odds) + logistic(odds) / (1 + d_excess);
        factors[antenna] = std::isnan(precision) ? 1 : static_cast<float>(std::sqrt(precision));
    }
}

} // namespace gr::langevin
