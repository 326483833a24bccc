// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/tracking/channel_tracker.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::langevin {
namespace {

constexpr int max_orders = 6;
constexpr int symbols_per_order = 4;
/// A change of the channel that adds less than this share to the noise is not followed.
constexpr double harmless_power = 0.03;
/// Doubtful symbols say less about the channel than their energy promises.
constexpr double doubt_penalty = 30;
/// Against the noise of one vector.
constexpr double negligible_doubt = 0.01;

/// Polynomials in the symbols' times, orthogonal and of mean power 1 (Gram-Schmidt).
std::vector<float> polynomials_of(const frame_shape& shape, int orders)
{
    const auto& symbols = shape.pattern.symbols();
    const std::size_t count = symbols.size();
    const auto time = [&](std::size_t s) {
        return static_cast<double>(shape.time_of(symbols[s].where));
    };
    std::vector<double> values(orders * count, 1);
    for (int order = 1; order < orders; ++order) {
        double* const next = &values[order * count];
        for (std::size_t s = 0; s < count; ++s)
            next[s] = next[s - count] * (time(s) - time(count / 2));
        for (int earlier = 0; earlier <= order; ++earlier) {
            const double* other = &values[earlier * count];
            double overlap = 0;
            for (std::size_t s = 0; s < count; ++s)
                overlap += next[s] * other[s] / static_cast<double>(count);
            for (std::size_t s = 0; s < count; ++s)
                next[s] =
                    earlier < order ? next[s] - overlap * other[s] : next[s] / std::sqrt(overlap);
        }
    }
    return { values.begin(), values.end() };
}

} // namespace

channel_tracker::channel_tracker(const frame_shape& shape,
                                 const delay_models& models,
                                 const frame_systems& systems,
                                 const frame_beliefs& beliefs,
                                 const equalizer& estimates,
                                 thread_pool& pool)
    : d_shape(shape),
      d_models(models),
      d_systems(systems),
      d_beliefs(beliefs),
      d_estimates(estimates),
      d_pool(pool),
      d_most_orders(std::clamp(beliefs.symbols / symbols_per_order, 1, max_orders)),
      d_together(std::clamp(beliefs.symbols / 2, 1, 8))
{
    for (int worker = 0; worker < pool.size(); ++worker)
        d_work.emplace_back(shape);
    d_polynomials = polynomials_of(shape, d_most_orders);
}

void channel_tracker::reset(movement expected)
{
    d_expected = expected;
    d_stale.assign(d_shape.users, 0);
    d_order_powers.clear();
    d_found_still = false;
}

bool channel_tracker::has_moved() const
{
    return std::count(d_stale.begin(), d_stale.end(), 1) > 0;
}

int channel_tracker::pieces(const link_model& link) const
{
    // Within one of n runs, a term of order i varies by about i^2 / n^2 of its power.
    double variation = 0;
    for (int order = 1; order < link.orders; ++order)
        variation += order * order * d_order_powers[order];
    const double wanted = std::ceil(std::sqrt(variation / harmless_power));
    return wanted > 1 ? static_cast<int>(std::min(wanted, std::ceil(d_beliefs.symbols / 2.0))) : 1;
}

views::view channel_tracker::step(int term)
{
    const int antennas = d_shape.antennas;
    return { &d_steps[static_cast<std::size_t>(term) * d_beliefs.tones * antennas],
             antennas,
             d_beliefs.tones,
             antennas };
}

void channel_tracker::choose_orders(link_model& link)
{
    const int last = link.orders - 1;
    if (d_order_powers.empty() || !link.is_smooth)
        return;
    // The powers of the terms fall about geometrically.
    const double next =
        last == 0 ? 0
                  : 0.5 * d_order_powers[last] * d_order_powers[last] / d_order_powers[last - 1];
    const bool grows = last == 0 ? has_moved() && !d_found_still : next > harmless_power;
    if (!grows || link.orders == d_most_orders)
        return;
    ++link.orders;
    link.polynomials = d_polynomials;
    link.terms.resize(
        std::max(link.terms.size(),
                 static_cast<std::size_t>(link.orders) * link.users * link.tones * link.antennas));
    for (int user = 0; user < link.users; ++user)
        views::set_zero(link.term((link.orders - 1) * link.users + user));
}

void channel_tracker::residual(resource_grid& grid,
                               const link_model& link,
                               int tone,
                               views::store& sent,
                               views::store& left) const
{
    const int users = link.users;
    const int symbols = grid.symbols;
    const bool bent = !d_beliefs.bend.empty();
    sent.shape(link.orders * users, symbols);
    for (int s = 0; s < symbols; ++s) {
        const std::size_t first = d_beliefs.index(tone, s, 0);
        sample* const values = sent.column(s);
        for (int user = 0; user < users; ++user)
            values[user] =
                d_beliefs.gains[first + user] *
                (d_beliefs.mean[first + user] + (bent ? d_beliefs.bend[first + user] : 0));
        for (int order = 1; order < link.orders; ++order)
            for (int user = 0; user < users; ++user)
                values[order * users + user] = values[user] * link.polynomials[order * symbols + s];
    }
    views::copy(grid.tone(tone), left.shape(grid.antennas, symbols));
    views::subtract_product(link.all_at_tone(tone), sent, left);
    for (int s = 0; s < symbols; ++s) {
        const std::uint8_t* heard = grid.heard_in(s);
        const std::uint8_t* const end = heard + grid.antennas;
        for (const std::uint8_t* lost = std::find(heard, end, 0); lost != end;
             lost = std::find(lost + 1, end, 0))
            left(static_cast<int>(lost - heard), s) = 0;
    }
}

/// The gradient and the curvature of the expected squared residual, on one tone.
void channel_tracker::correlate(resource_grid& grid,
                                const link_model& link,
                                int tone,
                                workspace& work)
{
    residual(grid, link, tone, work.sent, work.left);
    const views::const_view channel = link.all_at_tone(tone);
    const views::view matches{ &step(0)(0, tone), grid.antennas, d_terms, channel.stride };
    const views::view overlaps{
        &d_overlaps[static_cast<std::size_t>(tone) * d_terms * d_terms], d_terms, d_terms, d_terms
    };
    views::multiply_adjoint(work.left, work.sent, matches);
    views::multiply_adjoint(work.sent, work.sent, overlaps);

    d_whitening.whiten(work.left, work.left, work.smoother.work);
    d_misfits[tone] = views::energy(work.left);
    for (int run = 0; run < d_systems.num_runs(); ++run)
        add_doubt(link, std::int64_t{ tone } * d_systems.num_runs() + run, matches, overlaps, work);
}

/// Doubtful symbols carry more than their means do. The beliefs know how much, and the equaliser
/// knows in which directions: mostly those that the channel hardly passes.
void channel_tracker::add_doubt(const link_model& link,
                                std::int64_t block,
                                views::view matches,
                                views::view overlaps,
                                workspace& work) const
{
    const int users = link.users;
    const frame_systems::run& part = d_systems.run_of(block);
    const sample* covariance = d_estimates.posterior_covariance(block);
    double doubt = 0;
    for (std::size_t at = d_systems.offset(block); at < d_systems.offset(block + 1); ++at)
        doubt += d_beliefs.variance[at] * std::norm(d_beliefs.gains[at]);
    double trace = 0;
    for (int user = 0; user < users; ++user)
        trace += link.by_user[user].present ? covariance[user * users + user].real() : 0;
    if (!(doubt > negligible_doubt * trace && trace > 0))
        return;

    const views::const_view spread = d_systems.square(covariance, work.difference);
    views::multiply(d_systems.channel(link, block, work.estimate),
                    spread,
                    work.left.shape(link.antennas, users));
    const auto weight = [&](int order) {
        return link.polynomials[order * d_beliefs.symbols + part.first + part.count / 2];
    };
    const auto scale = static_cast<float>(doubt / trace);
    for (int b = 0; b < link.orders; ++b) {
        views::add_scaled(work.left, -scale * weight(b), matches.some_columns(b * users, users));
        for (int a = 0; a < link.orders; ++a)
            views::add_scaled(spread,
                              scale * weight(a) * weight(b),
                              { &overlaps(a * users, b * users), users, users, overlaps.stride });
    }
}

/// Least squares for one term, given the changes of the first `settled` ones.
void channel_tracker::estimate_from_data(link_model& link, int term, int settled, workspace& work)
{
    const views::view match = step(term);
    views::copy(link.term(term), work.estimate.shape(link.antennas, link.tones));
    work.weights.resize(link.tones);
    for (int k = 0; k < link.tones; ++k) {
        const sample* overlaps =
            &d_overlaps[(static_cast<std::size_t>(k) * d_terms + term) * d_terms];
        if (settled > 0)
            views::subtract_product(
                { &step(0)(0, k), link.antennas, settled, link.at_tone(k).stride },
                { overlaps, settled, 1, 0 },
                match.some_columns(k, 1));
        // Terms that carry the same values, as on tracking tones, must share one step. Tones
        // that carry next to nothing stay nearly as they are.
        const float energy = std::max(overlaps[term].real(), 0.1F);
        work.weights[k] = energy;
        for (int other = settled; other < std::min(settled + d_together, d_terms); ++other) {
            const float own =
                d_overlaps[(static_cast<std::size_t>(k) * d_terms + other) * d_terms + other]
                    .real();
            const float likeness = std::norm(overlaps[other]) / (energy * std::max(own, 0.1F));
            work.weights[k] += other == term ? 0 : energy * likeness * likeness;
        }
        views::add_scaled(
            match.some_columns(k, 1), 1 / work.weights[k], work.estimate.some_columns(k, 1));
    }
}

double
channel_tracker::weigh_pilot(resource_grid& grid, const link_model& link, int user, workspace& work)
{
    const link_model::user& own = link.by_user[user];
    const delay_model& model = d_models.of_pilot(user);
    const double scale = own.pilot_gain * own.pilot_gain;
    if (!link.is_smooth)
        return d_shape.layout.pilot_repeats / scale;
    work.smoother.load(grid.pilot(user), d_whitening, own.shift);
    const double noise = scale * work.smoother.noise(model);
    if (d_expected == movement::none)
        return 1 / noise;

    // Along the user's paths, pilot and data differ by their noise and by what has changed.
    views::copy(work.estimate, work.difference.shape(link.antennas, link.tones));
    views::add_scaled(grid.pilot(user), -own.pilot_gain, work.difference);
    for (int antenna = 0; antenna < link.antennas; ++antenna)
        if (grid.heard_from(user)[antenna] == 0)
            views::zero_row(work.difference, antenna);
    d_whitening.whiten(work.difference, work.difference, work.smoother.work);
    const double count = std::max(1.0, 1.0 * own.pilot_filter.paths * d_whitening.dimensions());
    const double found = own.pilot_filter.energy_along(work.difference, work.smoother.work) / count;
    double expected = noise;
    for (int k = 0; k < link.tones; ++k)
        expected += d_data_noise *
                    (1 + (d_expected == movement::likely ? 0 : doubt_penalty * d_doubt)) *
                    model.weights()[k] / work.weights[k] / model.measured_tones();
    const double change = std::max(0.0, found - expected * (1 + 3 / std::sqrt(count)));
    d_stale[user] = change > 2 * expected ? 1 : 0;
    return std::isfinite(noise + change) ? 1 / (noise + change) : 0;
}

double
channel_tracker::add_pilot(resource_grid& grid, const link_model& link, int user, workspace& work)
{
    const double weight = d_data_noise * weigh_pilot(grid, link, user, work);
    const std::uint8_t* heard = grid.heard_from(user);
    const float gain = link.by_user[user].pilot_gain;
    double shares = 0;
    for (int k = 0; k < link.tones; ++k) {
        const double pilot = weight * d_models.of_pilot(user).weights()[k];
        const auto share = static_cast<float>(pilot / (pilot + work.weights[k]));
        shares += share;
        sample* const estimate = work.estimate.column(k);
        const sample* measured = grid.pilot(user).column(k);
        for (int antenna = 0; antenna < link.antennas; ++antenna)
            estimate[antenna] += share * static_cast<float>(heard[antenna]) *
                                 (gain * measured[antenna] - estimate[antenna]);
    }
    return 1 - shares / link.tones;
}

void channel_tracker::update_term(
    resource_grid& grid, link_model& link, int term, int settled, workspace& work)
{
    const int user = term % link.users;
    const views::view change = step(term);
    if (!link.by_user[user].present)
        return views::set_zero(change);
    estimate_from_data(link, term, settled, work);
    d_leverages[term] = (term == user ? add_pilot(grid, link, user, work) : 1) / grid.symbols;
    if (link.is_smooth) {
        const delay_model& model = d_models.of_data();
        work.smoother.load(work.estimate, d_whitening, link.by_user[user].shift);
        work.smoother.fit(model, work.smoother.noise(model), d_whitening.dimensions(), work.filter);
        work.filter.apply(work.estimate, work.estimate, work.smoother.work);
        d_leverages[term] *= work.filter.error;
    }
    const auto power_of = [&](views::const_view values) {
        d_whitening.whiten(
            values, work.difference.shape(values.rows, values.columns), work.smoother.work);
        return views::energy(work.difference) /
               (link.tones * std::max(0.1, 1.0 * d_whitening.dimensions()));
    };
    views::copy(work.estimate, change);
    views::add_scaled(link.term(term), -1, change);
    d_changes[term] = power_of(change);
    if (!std::isfinite(d_changes[term])) {
        d_changes[term] = 0;
        return views::set_zero(change);
    }
    d_powers[term] = link.orders > 1 ? power_of(work.estimate) : 0;
    views::copy(work.estimate, link.term(term));
}

double channel_tracker::update(resource_grid& grid, link_model& link, double doubt)
{
    d_doubt = doubt;
    choose_orders(link);
    d_terms = link.orders * link.users;
    d_steps.resize(static_cast<std::size_t>(d_terms) * link.tones * link.antennas);
    d_overlaps.resize(static_cast<std::size_t>(link.tones) * d_terms * d_terms);
    d_changes.assign(d_terms, 0);
    d_powers.assign(d_terms, 0);
    d_leverages.assign(d_terms, 0);
    d_whitening.prepare(link.noise);
    d_misfits.resize(link.tones);
    d_pool.for_each(link.tones, [&](std::int64_t k, int worker) {
        correlate(grid, link, static_cast<int>(k), d_work[worker]);
    });
    // What wrong decisions leave over disturbs the estimate as noise does.
    const double values = 1.0 * link.tones * grid.symbols * d_whitening.dimensions();
    d_data_noise = std::max(1.0, std::accumulate(d_misfits.begin(), d_misfits.end(), 0.0) / values);
    for (int settled = 0; settled < d_terms; settled += d_together)
        d_pool.for_each(
            std::min(d_together, d_terms - settled), [&](std::int64_t index, int worker) {
                update_term(grid, link, settled + static_cast<int>(index), settled, d_work[worker]);
            });

    link.leverage = std::min(0.5, std::accumulate(d_leverages.begin(), d_leverages.end(), 0.0));
    double change = 0;
    d_order_powers.assign(link.orders, 0);
    for (int term = 0; term < d_terms; ++term) {
        change += d_changes[term];
        d_order_powers[term / link.users] += d_powers[term];
    }
    if (link.orders > 1 && d_order_powers.back() < harmless_power) {
        d_order_powers.resize(--link.orders);
        d_found_still = change < 1;
    }
    return change;
}

} // namespace gr::langevin
