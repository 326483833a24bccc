// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/allocated/last_symbol.h"

#include "linalg/dense.h"

#include <cmath>
#include <limits>

namespace gr::langevin {
namespace {

using kernels::lane_count;
using value = std::complex<double>;

/// A bin with less than this share of its usual energy looks empty.
constexpr double empty_share = 0.06;
constexpr int compared_rows = 4;
/// Prior odds in nats: that the last symbol is full, and that a user fills as much as the others.
constexpr double full_odds = 6;
constexpr double alike_odds = 7;
/// The search in one direction ends this many nats below the best.
constexpr double hopeless = 25;

/// Weighs, element by element, whether users sent a point in the last row or nothing.
class last_row
{
public:
    last_row(const link_estimator& link, const std::vector<int>& tones)
        : d_link(link), d_frame(link.frame()), d_tones(tones), d_systems(tones.size())
    {
    }

    /// The fill that `users` share, given the others' `fills`. `prior` gives each one's odds.
    template <typename Prior>
    int best_fill(const std::vector<int>& users, const std::vector<int>& fills, const Prior& prior)
    {
        const int start = fills[users.front()];
        int best = start;
        double highest = prior(start);
        for (const int step : { 1, -1 }) {
            double sum = 0;
            for (int fill = start + step; fill >= 1 && fill <= static_cast<int>(d_tones.size()) &&
                                          sum > highest - full_odds - alike_odds - hopeless;
                 fill += step) {
                sum += step * evidence(step > 0 ? fill - 1 : fill, users, fills);
                if (sum + prior(fill) > highest) {
                    highest = sum + prior(fill);
                    best = fill;
                }
            }
        }
        return best;
    }

private:
    /// [H y]^H [H y] on an element, under white noise of variance 1.
    const dense::matrix& system(int index)
    {
        if (d_systems[index].size() > 0)
            return d_systems[index];
        const link_state& state = d_link.state();
        const frame_plan& plan = d_frame.plan;
        const int row = plan.num_rows() - 1;
        const int tile = d_tones[index] / lane_count;
        const int lane = d_tones[index] % lane_count;
        dense::matrix seen = dense::matrix::Zero(plan.antennas, plan.users + 1);
        for (int user = 0; user < plan.users; ++user) {
            // Empty elements that were taken for data pull the last row's level down.
            const value gain = std::polar<double>(
                std::abs(state.elements.gain.row(tile, std::max(row - 1, 0))[user].get(lane)),
                std::arg(state.elements.gain.row(tile, row)[user].get(lane)));
            for (int order = 0; is_present(user) && order < state.channel.users[user].orders;
                 ++order) {
                const double course = d_frame.outline.courses[row * most_orders + order];
                for (int antenna = 0; antenna < plan.antennas; ++antenna)
                    seen(antenna, user) +=
                        gain * course *
                        value(state.channel.terms[order].row(tile, user)[antenna].get(lane));
            }
        }
        for (int antenna = 0; antenna < plan.antennas; ++antenna) {
            seen(antenna, plan.users) = state.antennas.samples.row(tile, row)[antenna].get(lane);
            const double noise = state.noise.total(antenna) * (1 + state.channel.total_error());
            const bool counts = noise > 0 && state.antennas.heard[row * plan.antennas + antenna];
            seen.row(antenna) *= counts ? 1 / std::sqrt(noise) : 0;
        }
        return d_systems[index] = dense::adjoint_product(seen, seen);
    }

    bool is_present(int user) const { return d_link.state().channel.users[user].is_present; }

    /// In nats, that `users` sent on an element. Others who send there count as Gaussian.
    double evidence(int index, const std::vector<int>& users, const std::vector<int>& fills)
    {
        std::vector<int> senders = users;
        for (int user = 0; user < d_frame.plan.users; ++user)
            if (fills[user] > index && std::count(users.begin(), users.end(), user) == 0)
                senders.push_back(user);
        const auto count = static_cast<int>(senders.size());
        const dense::matrix& all = system(index);
        // With the senders in reverse, step i of the factorisation sees sender i among only those
        // after it: the chain rule from all of `users` sending to none.
        std::reverse(senders.begin(), senders.end());
        dense::matrix gram(count, count);
        for (int a = 0; a < count; ++a)
            for (int b = 0; b < count; ++b)
                gram(a, b) = all(senders[a], senders[b]) + (a == b ? 1.0 : 0.0);
        const dense::matrix lower = dense::cholesky(gram);
        std::vector<value> white(count);
        double sum = 0;
        for (int a = 0; a < count; ++a) {
            value matched = all(senders[a], d_frame.plan.users);
            for (int b = 0; b < a; ++b)
                matched -= lower(a, b) * white[b];
            white[a] = matched / lower(a, a).real();
            if (a >= count - static_cast<int>(users.size()))
                sum +=
                    point_evidence(senders[a], matched, std::norm(lower(a, a)) - 1, a == count - 1);
        }
        return std::isfinite(sum) ? sum : 0;
    }

    /// For a user whose matched filter gives `matched` and has the gain `strength`. Only the last
    /// of a chain may have its true constellation: the others must match how they were taken.
    double point_evidence(int user, value matched, double strength, bool is_last) const
    {
        if (!is_last)
            return std::norm(matched) / (1 + strength) - std::log1p(strength);
        const constellation& own = d_link.constellations()[user];
        const auto fit = [&](std::complex<float> given) {
            const value point = given / own.scale();
            return 2 * (std::conj(point) * matched).real() - strength * std::norm(point);
        };
        double best = -std::numeric_limits<double>::infinity();
        for (const auto point : own.points())
            best = std::max(best, fit(point));
        double sum = 0;
        for (const auto point : own.points())
            sum += std::exp(std::max(fit(point) - best, -hopeless));
        return best + std::log(sum / static_cast<double>(own.points().size()));
    }

    const link_estimator& d_link;
    const link_frame d_frame;
    const std::vector<int>& d_tones;
    std::vector<dense::matrix> d_systems; ///< [element]; empty until it is needed
};

} // namespace

int guess_fill(const std::vector<const std::complex<float>*>& spectra,
               int rows,
               int fft_len,
               const std::vector<int>& bins)
{
    const auto energy = [&](int row, int bin) {
        double sum = 0;
        for (const std::complex<float>* antenna : spectra)
            sum += std::norm(antenna[std::size_t{ 1 } * row * fft_len + bin]);
        return sum;
    };
    const int compared = std::min(compared_rows, rows - 1);
    int best = static_cast<int>(bins.size());
    double sum = 0;
    double highest = 0;
    for (int fill = best - 1; fill >= 1 && sum > highest - 4; --fill) {
        double usual = 0;
        for (int row = rows - 1 - compared; row < rows - 1; ++row)
            usual += energy(row, bins[fill]) / compared;
        sum += energy(rows - 1, bins[fill]) < empty_share * usual ? 1 : -1;
        if (sum > highest) {
            highest = sum;
            best = fill;
        }
    }
    return best;
}

std::vector<int>
find_fills(const link_estimator& link, const std::vector<int>& tones, std::vector<int> fills)
{
    std::vector<int> present;
    for (int user = 0; user < static_cast<int>(fills.size()); ++user)
        if (link.state().channel.users[user].is_present)
            present.push_back(user);
    if (present.empty())
        return fills;
    last_row row(link, tones);
    const auto if_full = [&](int fill) {
        return fill == static_cast<int>(tones.size()) ? full_odds : 0;
    };
    const int shared = row.best_fill(present, fills, if_full);
    std::fill(fills.begin(), fills.end(), shared);
    const auto if_alike = [&](int fill) { return fill == shared ? alike_odds : 0; };
    // A user is seen more clearly once the others' ends are known, so a change earns another round.
    for (std::size_t round = 0; present.size() > 1 && round < present.size(); ++round) {
        const std::vector<int> before = fills;
        for (const int user : present)
            fills[user] = row.best_fill({ user }, fills, if_alike);
        if (fills == before)
            break;
    }
    return fills;
}

} // namespace gr::langevin
