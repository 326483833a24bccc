// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/model/channel_step.h"

#include "kernels/tone_products.h"
#include "receiver/model/noise_filters.h"
#include "receiver/model/sparse_fit.h"
#include "receiver/model/tuning.h"

#include <cmath>
#include <limits>
#include <numeric>

namespace gr::langevin {
namespace {

using kernels::complex_lanes;
using kernels::lane_count;
using kernels::shared_matrix;
using stretch = frame_plan::stretch;

/// Below so many products, a tile is not worth handing to another thread.
constexpr int least_shared_work = 256;

} // namespace

/// Of one user's fit in one piece.
struct channel_step::outcome {
    int orders = 1;
    double evidence = 0;
    double explained = 0;
    double noise = 0;
    double change = 0;
};

class channel_step::worker
{
public:
    struct job {
        const link_frame& frame;
        link_state& state;
        const noise_filter& whitening;
        bool is_first;
        bool
            is_apart; ///< the users hardly affect one another's fits, and the residual may go stale
        bool has_gaps; ///< some antenna missed some row
        int piece;
        int user;
        int orders;

        stretch tiles() const { return frame.outline.pieces[piece]; }
        std::size_t index() const { return std::size_t{ 1 } * piece * frame.plan.users + user; }
    };

    outcome fit(const job& work)
    {
        const frame_plan& plan = work.frame.plan;
        const stretch tiles = work.tiles();
        const int rows = list_rows(work);
        d_tiles.resize(std::max<std::size_t>(d_tiles.size(), tiles.last - tiles.first));
        const bool shares =
            work.frame.outline.pieces.size() == 1 && rows * plan.antennas >= least_shared_work;
        const auto for_tiles = [&](void (worker::*task)(const job&, int, tile_space&) const) {
            (shares ? work.frame.pool : d_alone)
                .for_each(tiles.last - tiles.first, [&](std::int64_t at, int) {
                    (this->*task)(work, tiles.first + static_cast<int>(at), d_tiles[at]);
                });
        };
        for_tiles(&worker::correlate);
        outcome result = choose_terms(work);
        for_tiles(&worker::replace);
        for (int at = 0; at < tiles.last - tiles.first; ++at)
            result.change += d_tiles[at].change;
        return result;
    }

private:
    struct tile_space {
        std::vector<complex_lanes> regressors;  ///< [row][order]
        std::vector<complex_lanes> channel;     ///< [order][antenna]
        std::vector<complex_lanes> sums;        ///< [order][antenna]
        std::vector<complex_lanes> information; ///< [order][order], real
        std::vector<complex_lanes> fitted;      ///< the same
        std::vector<complex_lanes> scratch;
        sparse_fit::totals totals;
        double change;
    };
    struct term {
        int delay;
        int order;
    };

    /// The rows to fit, and those in which the residual is kept up. Returns how many the first are.
    int list_rows(const job& work)
    {
        const auto add = [](std::vector<stretch>& list, int row) {
            if (list.empty() || list.back().last < row)
                list.push_back({ row, row });
            list.back().last = row + 1;
        };
        const residual_part& residual = work.state.residual;
        d_kept_rows.clear();
        for (const stretch own : work.frame.outline.users[work.user].rows)
            for (int row = own.first; row < own.last; ++row)
                if (residual.covers(work.frame.outline.rows[row]))
                    add(d_kept_rows, row);
        d_fitted_rows = d_kept_rows;
        if (residual.only_anchors)
            d_fitted_rows.assign(1, work.frame.plan.anchors[work.user]);
        int count = 0;
        for (const stretch rows : d_fitted_rows)
            count += rows.last - rows.first;
        return count;
    }

    static kernels::regression_rows
    regression(const job& work, int tile, stretch rows, bool weighted, tile_space& space)
    {
        const residual_part& residual = work.state.residual;
        const kernels::regression_rows in{ residual.sent.row(tile, rows.first) + work.user,
                                           residual.energy.row(tile, rows.first) + work.user,
                                           work.frame.plan.users,
                                           weighted ? residual.weights.row(tile, rows.first)
                                                    : nullptr,
                                           work.frame.outline.courses_at(rows.first),
                                           most_orders,
                                           rows.last - rows.first,
                                           work.orders,
                                           work.frame.plan.width(tile) };
        space.regressors.resize(
            std::max<std::size_t>(space.regressors.size(), std::size_t{ 1 } * in.rows * in.orders));
        kernels::write_regressors(in, space.regressors.data());
        return in;
    }

    /// Adds what the user sends through `space.channel` to the residual.
    void add_to_residual(const job& work, int tile, tile_space& space) const
    {
        const int antennas = work.frame.plan.antennas;
        for (const stretch rows : d_kept_rows) {
            const auto in = regression(work, tile, rows, false, space);
            kernels::multiply({ space.regressors.data(), work.orders },
                              { space.channel.data(), antennas },
                              { in.rows,
                                work.orders,
                                antennas,
                                in.width,
                                { work.state.residual.values.row(tile, rows.first), antennas },
                                kernels::update::add });
        }
    }

    /// The energy on the user's own elements, and how many they are.
    void measure(const job& work, int tile, tile_space& space) const
    {
        const residual_part& residual = work.state.residual;
        const int antennas = work.frame.plan.antennas;
        const int width = work.frame.plan.width(tile);
        const std::vector<float> ones(antennas, 1);
        for (int row = d_fitted_rows[0].first; row < d_fitted_rows[0].last; ++row) {
            kernels::real_lanes energies;
            work.whitening.apply(residual.values.row(tile, row), 1, width, space.scratch.data());
            kernels::weigh_rows(space.scratch.data(), ones.data(), 1, antennas, width, &energies);
            for (int lane = 0; lane < width; ++lane)
                if (const float weight = residual.weights.row(tile, row)->at[lane];
                    weight * residual.energy.row(tile, row)[work.user].at[lane] > 0) {
                    space.totals.energy += weight * energies.at[lane];
                    ++space.totals.count;
                }
        }
    }

    /// The antennas share one filter, so the rows that one of them missed are taken to have held
    /// the same residual as its other rows.
    void fill_gaps(const job& work, int tile, int antenna, tile_space& space) const
    {
        const int antennas = work.frame.plan.antennas;
        std::vector<complex_lanes> missed;
        for (const stretch rows : d_fitted_rows)
            for (int row = rows.first; row < rows.last; ++row)
                if (work.state.antennas.heard[std::size_t{ 1 } * row * antennas + antenna] == 0) {
                    missed.resize(2 * space.information.size());
                    kernels::add_information(regression(work, tile, { row, row + 1 }, true, space),
                                             missed.data(),
                                             &missed[space.information.size()]);
                }
        for (int lane = 0; !missed.empty() && lane < work.frame.plan.width(tile); ++lane) {
            const float heard = space.information[0].re[lane] - missed[0].re[lane];
            if (!(heard > tuning::negligible * missed[0].re[lane]))
                continue;
            const std::complex<float> change = space.sums[antenna].get(lane) / heard;
            for (int order = 0; order < work.orders; ++order) {
                complex_lanes& sum = space.sums[order * antennas + antenna];
                sum.set(lane, sum.get(lane) + missed[order].re[lane] * change);
            }
        }
    }

    /// The normal equations on each tone, for the user's whole channel.
    void correlate(const job& work, int tile, tile_space& space) const
    {
        const int antennas = work.frame.plan.antennas;
        const int width = work.frame.plan.width(tile);
        const std::size_t size = std::size_t{ 1 } * work.orders * antennas;
        space.channel.resize(size);
        space.scratch.resize(std::max(size, space.scratch.size()));
        space.sums.assign(size, {});
        space.information.assign(std::size_t{ 1 } * work.orders * work.orders, {});
        space.fitted = space.information;
        space.totals = {};
        for (int order = 0; order < work.orders; ++order)
            std::copy_n(work.state.channel.terms[order].row(tile, work.user),
                        antennas,
                        &space.channel[std::size_t{ 1 } * order * antennas]);
        if (work.is_first)
            measure(work, tile, space);
        const kernels::strided<complex_lanes> sums{ space.sums.data(), antennas };
        for (const stretch rows : d_fitted_rows) {
            const auto in = regression(work, tile, rows, true, space);
            kernels::add_information(in, space.information.data(), space.fitted.data());
            kernels::multiply_conjugate(
                { space.regressors.data(), 1, work.orders },
                { work.state.residual.values.row(tile, rows.first), antennas },
                { work.orders, in.rows, antennas, width, sums, kernels::update::add });
        }
        for (int antenna = 0; antenna < antennas && work.has_gaps; ++antenna)
            fill_gaps(work, tile, antenna, space);
        if (!work.is_first)
            kernels::multiply(
                { space.fitted.data(), work.orders },
                { space.channel.data(), antennas },
                { work.orders, work.orders, antennas, width, sums, kernels::update::add });
    }

    /// The known values search all delays. A path that they missed is too weak to matter, so the
    /// data only look around those that they found.
    static stretch open_delays(const job& work)
    {
        const int count = work.frame.outline.delays;
        const std::vector<int>& found = work.state.channel.delays[work.index()];
        if (found.empty() || work.state.residual.part == kernels::sent_part::known ||
            work.state.channel.errors[work.index()] * static_cast<float>(work.frame.plan.users) >
                tuning::caught_up * 2)
            return { 0, count };
        const auto reach = static_cast<int>(tuning::delays_per_resolution);
        return { std::max(0, found.front() - reach), std::min(count, found.back() + 1 + reach) };
    }

    /// From tones to delays: d_projections [order][delay tile][antenna], and d_overlaps
    /// [order][order][delay tile], of which entry early_delays + n is for delays n apart.
    void project(const job& work)
    {
        const plan_outline& outline = work.frame.outline;
        const int antennas = work.frame.plan.antennas;
        const int listed = outline.matches.columns();
        const int used = kernels::tiles_for(outline.delays);
        d_delays = open_delays(work);
        const int apart = kernels::tiles_for(outline.early_delays + d_delays.last - d_delays.first);
        d_projections.resize(std::size_t{ 1 } * work.orders * used * antennas);
        d_overlaps.resize(std::size_t{ 1 } * work.orders * work.orders * listed);
        const std::vector<int>& moving = work.state.channel.delays[work.index()];
        for (int tile = work.tiles().first; tile < work.tiles().last; ++tile) {
            const tile_space& space = d_tiles[tile - work.tiles().first];
            const int width = work.frame.plan.width(tile);
            const kernels::update mode =
                tile == work.tiles().first ? kernels::update::assign : kernels::update::add;
            const complex_lanes* const matches = outline.matches.row(tile, 0);
            kernels::multiply(shared_matrix::across(space.information.data()),
                              { matches, listed },
                              { work.orders * work.orders,
                                width,
                                apart,
                                lane_count,
                                { d_overlaps.data(), listed },
                                mode });
            for (int order = 0; order < (moving.empty() ? 1 : work.orders); ++order) {
                const int first = (order == 0 ? d_delays.first : moving.front()) / lane_count;
                const int last = kernels::tiles_for(order == 0 ? d_delays.last : moving.back() + 1);
                kernels::multiply(
                    shared_matrix::across(&space.sums[std::size_t{ 1 } * order * antennas]),
                    { matches + first, listed },
                    { antennas,
                      width,
                      last - first,
                      lane_count,
                      { &d_projections[std::size_t{ 1 } * (order * used + first) * antennas],
                        1,
                        antennas },
                      mode });
            }
        }
        d_white.resize(d_projections.size());
        for (int order = 0; order < work.orders; ++order) {
            const int first = d_delays.first / lane_count;
            const std::size_t at = std::size_t{ 1 } * (order * used + first) * antennas;
            work.whitening.apply(&d_projections[at],
                                 kernels::tiles_for(d_delays.last) - first,
                                 lane_count,
                                 &d_white[at]);
        }
    }

    /// Every delay may stand still, and those that the last fit kept may move.
    void list_terms(const job& work)
    {
        const plan_outline& outline = work.frame.outline;
        // Beyond the plan's reach may lie the paths of a user who has not yet claimed them.
        const bool only_reach = work.is_first && outline.users[work.user].shares_anchor;
        d_terms.clear();
        d_prices.clear();
        for (int delay = d_delays.first; delay < d_delays.last; ++delay) {
            const bool beyond =
                delay < outline.early_delays || delay >= outline.delays - outline.early_delays;
            if (beyond && only_reach)
                continue;
            d_terms.push_back({ delay, 0 });
            d_prices.push_back(tuning::term_price * (beyond ? 2 : 1));
        }
        for (int order = 1; order < work.orders; ++order)
            for (const int delay : work.state.channel.delays[work.index()]) {
                d_terms.push_back({ delay, order });
                d_prices.push_back(tuning::term_price * (1 + order));
            }
    }

    outcome choose_terms(const job& work)
    {
        const plan_outline& outline = work.frame.outline;
        const int antennas = work.frame.plan.antennas;
        project(work);
        list_terms(work);
        const auto gram = [&](int a, int b) {
            const int apart = d_terms[a].delay - d_terms[b].delay;
            const int at = outline.early_delays + std::abs(apart);
            const std::size_t pair = d_terms[a].order * work.orders + d_terms[b].order;
            const sparse_fit::value entry =
                d_overlaps[pair * outline.matches.columns() + at / lane_count].get(at % lane_count);
            return apart < 0 ? std::conj(entry) : entry;
        };
        const int used = kernels::tiles_for(outline.delays);
        const auto start_of = [&](term each) {
            return std::size_t{ 1 } * (each.order * used + each.delay / lane_count) * antennas;
        };
        const std::vector<float>& variances = work.state.noise.variances;
        const auto count = static_cast<int>(d_terms.size());
        d_fit.start(count,
                    antennas -
                        static_cast<int>(std::count(variances.begin(), variances.end(), 0.0F)));
        for (int at = 0, run = 0; at < count; at += run) {
            const term first = d_terms[at];
            const int lane = first.delay % lane_count;
            for (run = 1; at + run < count && lane + run < lane_count &&
                          d_terms[at + run].delay == first.delay + run &&
                          d_terms[at + run].order == first.order;)
                ++run;
            const complex_lanes* const white = &d_white[start_of(first)];
            for (int antenna = 0, output = 0; antenna < antennas; ++antenna)
                if (variances[antenna] > 0)
                    d_fit.set_projections(
                        at, run, output++, white[antenna].re + lane, white[antenna].im + lane);
        }
        sparse_fit::totals totals{};
        for (int at = 0; at < work.tiles().last - work.tiles().first; ++at)
            totals = { totals.energy + d_tiles[at].totals.energy,
                       totals.count + d_tiles[at].totals.count };
        d_fit.learn(gram, d_prices.data(), totals.count > 0 ? &totals : nullptr);

        d_chosen.clear();
        for (int antenna = 0; antenna < antennas; ++antenna)
            for (const int at : d_fit.chosen())
                d_chosen.emplace_back(d_projections[start_of(d_terms[at]) + antenna].get(
                    d_terms[at].delay % lane_count));
        d_weights.resize(d_chosen.size());
        d_fit.solve(gram, d_chosen.data(), antennas, d_weights.data());

        outcome result{
            1, d_fit.evidence(), d_fit.explained(), totals.count > 0 ? d_fit.noise() : 0, 0
        };
        std::vector<int>& delays = work.state.channel.delays[work.index()];
        delays.clear();
        for (const int at : d_fit.chosen()) {
            delays.push_back(d_terms[at].delay);
            result.orders = d_terms[at].order + 1;
        }
        std::sort(delays.begin(), delays.end());
        delays.erase(std::unique(delays.begin(), delays.end()), delays.end());
        const double information = gram(0, 0).real();
        work.state.channel.errors[work.index()] =
            information > 0 ? static_cast<float>(d_fit.freedom() / information) : 0;
        return result;
    }

    /// Writes the new channel, and takes the change out of the residual.
    void replace(const job& work, int tile, tile_space& space) const
    {
        const int antennas = work.frame.plan.antennas;
        const int width = work.frame.plan.width(tile);
        const std::vector<int>& chosen = d_fit.chosen();
        const auto count = static_cast<int>(chosen.size());
        space.scratch.resize(std::max(space.scratch.size(), chosen.size()));
        for (int at = 0; at < count; ++at)
            space.scratch[at] = *work.frame.outline.responses.row(tile, d_terms[chosen[at]].delay);
        std::vector<float> precisions = work.whitening.diagonal();
        for (float& each : precisions)
            each *= each;
        space.change = 0;
        for (int order = 0, first = 0; order < work.orders; ++order) {
            int last = first;
            while (last < count && d_terms[chosen[last]].order == order)
                ++last;
            complex_lanes* const fresh = work.state.channel.terms[order].row(tile, work.user);
            kernels::multiply(shared_matrix::of(d_weights.data() + first, count, 1),
                              { space.scratch.data() + first, 1 },
                              { antennas, last - first, 1, width, { fresh, 1 } });
            first = last;
            complex_lanes* const change = &space.channel[std::size_t{ 1 } * order * antennas];
            const std::complex<float> one = 1;
            kernels::multiply(shared_matrix::of(&one, 0, 0),
                              { fresh, 0 },
                              { 1, 1, antennas, width, { change, 0 }, kernels::update::subtract });
            kernels::real_lanes energies;
            kernels::weigh_rows(change, precisions.data(), 1, antennas, width, &energies);
            const float* const information =
                space.fitted[order * (work.orders + std::size_t{ 1 })].re;
            space.change += std::inner_product(energies.at, energies.at + width, information, 0.0);
        }
        // An order that was only tried has changed nothing.
        job changed = work;
        changed.orders = std::max(work.state.channel.users[work.user].orders,
                                  count > 0 ? d_terms[chosen.back()].order + 1 : 1);
        if (!work.is_apart)
            add_to_residual(changed, tile, space);
    }

    const thread_pool d_alone{ 1 };
    stretch d_delays;
    std::vector<stretch> d_fitted_rows;
    std::vector<stretch> d_kept_rows;
    std::vector<tile_space> d_tiles;
    std::vector<complex_lanes> d_projections;
    std::vector<complex_lanes> d_white;
    std::vector<complex_lanes> d_overlaps;
    std::vector<term> d_terms;
    std::vector<double> d_prices;
    std::vector<sparse_fit::value> d_chosen;
    std::vector<std::complex<float>> d_weights; ///< [antenna][chosen term]
    sparse_fit d_fit;
};

channel_step::channel_step(const thread_pool& pool) : d_workers(pool.size())
{
    for (auto& each : d_workers)
        each = std::make_unique<worker>();
}

channel_step::~channel_step() = default;

std::vector<channel_step::outcome>
channel_step::run(const link_frame& frame, bool is_first, link_state& state)
{
    const frame_plan& plan = frame.plan;
    channel_part& channel = state.channel;
    // Each sweep tries one order more, as far as the times that it sees can tell them apart.
    const auto orders_for = [&](int user) {
        const int tried = channel.users[user].orders + 1;
        const int times = state.residual.only_anchors ? 1
                          : state.residual.part == kernels::sent_part::known
                              ? frame.outline.users[user].known_times
                              : plan.num_rows();
        return std::min({ tried, times, most_orders });
    };
    for (int order = channel.orders;
         !state.residual.only_anchors && order < std::min(channel.orders + 1, most_orders);
         ++order) {
        channel.terms[order].resize(plan.tiles(), plan.users, plan.antennas);
        channel.terms[order].fill({});
    }
    noise_filter whitening;
    whitening.prepare(state.noise, noise_filter::all_bands, true);
    const bool has_gaps =
        std::count(state.antennas.heard.begin(), state.antennas.heard.end(), 0) > 0;
    // In a long frame, the users' data are all but orthogonal over the few terms that they have.
    double terms = 0;
    for (const std::vector<int>& each : channel.delays)
        terms += static_cast<double>(each.size());
    const bool is_apart = state.residual.part != kernels::sent_part::known && !channel.has_data &&
                          terms < tuning::negligible * static_cast<double>(plan.num_positions);
    const std::size_t pieces = frame.outline.pieces.size();
    std::vector<outcome> outcomes(pieces * plan.users);
    frame.pool.for_each(static_cast<std::int64_t>(pieces), [&](std::int64_t piece, int thread) {
        for (int user = 0; user < plan.users; ++user)
            if (channel.users[user].is_present)
                outcomes[user * pieces + piece] = d_workers[thread]->fit({ frame,
                                                                           state,
                                                                           whitening,
                                                                           is_first,
                                                                           is_apart,
                                                                           has_gaps,
                                                                           static_cast<int>(piece),
                                                                           user,
                                                                           orders_for(user) });
    });

    std::vector<outcome> by_user(plan.users);
    channel.orders = 1;
    for (int user = 0; user < plan.users; ++user) {
        outcome& sum = by_user[user];
        for (std::size_t piece = 0; piece < pieces; ++piece) {
            const outcome& each = outcomes[user * pieces + piece];
            sum = { std::max(sum.orders, each.orders),
                    sum.evidence + each.evidence,
                    sum.explained + each.explained,
                    sum.noise + each.noise / static_cast<double>(pieces),
                    sum.change + each.change };
        }
        channel.users[user].orders = sum.orders;
        if (state.residual.part == kernels::sent_part::known)
            channel.users[user].evidence = sum.evidence;
        if (state.residual.only_anchors)
            channel.users[user].strength = sum.explained;
        channel.orders = std::max(channel.orders, sum.orders);
    }
    return by_user;
}

double channel_step::start(const link_frame& frame, link_state& state)
{
    double highest = 0;
    for (const outcome& each : run(frame, true, state))
        highest = std::max(highest, each.noise);
    return highest;
}

double channel_step::update(const link_frame& frame, link_state& state)
{
    // Part of the change only comes from knowing the same channel better, or from choosing other
    // terms for it.
    const double error_before = state.channel.total_error();
    double change = 0;
    for (const outcome& each : run(frame, false, state))
        change += each.change;
    state.channel.has_data = state.residual.part != kernels::sent_part::known;
    const double learnt = std::max(0.0, error_before - state.channel.total_error());
    return std::max(0.0,
                    change / (1.0 * frame.plan.num_positions * frame.plan.antennas) -
                        tuning::surprise * learnt - state.channel.total_error() / 2) +
           learnt * learnt / 3;
}

void drop_absent(const link_frame& frame, double least_evidence, link_state& state)
{
    const frame_plan& plan = frame.plan;
    std::vector<kernels::real_lanes> energies(plan.antennas);
    std::vector<kernels::real_lanes> ones(plan.users);
    double chance = 0;
    for (int user = 0; user < plan.users; ++user) {
        channel_part::user& own = state.channel.users[user];
        own.is_present = own.evidence > least_evidence;
        std::fill_n(ones[user].at, lane_count, 1.0F);
        if (!own.is_present)
            silence_user(user, { 0, plan.num_rows() }, state.elements);
        for (int tile = 0; tile < plan.tiles(); ++tile) {
            float& error =
                state.channel
                    .errors[std::size_t{ 1 } * frame.outline.piece_of[tile] * plan.users + user];
            for (int order = 0; !own.is_present && order < state.channel.orders; ++order)
                std::fill_n(
                    state.channel.terms[order].row(tile, user), plan.antennas, complex_lanes{});
            error = own.is_present ? error : 0;
            chance += 1.0 * error * plan.width(tile);
        }
    }
    for (int tile = 0; tile < plan.tiles(); ++tile)
        kernels::weigh_columns(state.channel.terms[0].row(tile, 0),
                               ones.data(),
                               plan.users,
                               plan.antennas,
                               plan.width(tile),
                               energies.data());
    // Each antenna's channels, over what its noise alone would put into them.
    std::vector<double> ratios(plan.antennas);
    for (int antenna = 0; antenna < plan.antennas; ++antenna)
        if (const double noise = chance * state.noise.total(antenna); noise > 0)
            ratios[antenna] =
                std::accumulate(energies[antenna].at, energies[antenna].at + lane_count, 0.0) /
                noise;
    const double best = *std::max_element(ratios.begin(), ratios.end());
    for (int antenna = 0; antenna < plan.antennas; ++antenna) {
        bool missed_anchor = false;
        for (int row = 0; row < plan.num_rows(); ++row)
            missed_anchor |=
                frame.outline.rows[row].anchors &&
                state.antennas.heard[std::size_t{ 1 } * row * plan.antennas + antenna] == 0;
        if (!missed_anchor &&
            ratios[antenna] < std::min(tuning::term_price, tuning::negligible * best))
            state.noise.variances[antenna] = 0;
    }
}

} // namespace gr::langevin
