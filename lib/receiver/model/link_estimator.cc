// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/model/link_estimator.h"

#include "receiver/model/antenna_step.h"
#include "receiver/model/channel_step.h"
#include "receiver/model/gain_step.h"
#include "receiver/model/noise_step.h"
#include "receiver/model/residual.h"
#include "receiver/model/transmitter_step.h"
#include "receiver/model/tuning.h"
#include "support/require.h"

#include <cmath>
#include <utility>

namespace gr::langevin {
namespace {

using kernels::sent_part;

constexpr int max_refinements = 100;
constexpr int most_sweeps = 16;
constexpr int most_openings = 3;
constexpr int most_passes = 4;
constexpr int unsure_passes = 3;

struct heard {
    double change;     ///< against the noise
    double noise_rise; ///< as a factor
};

/// The share of the noise that the beliefs' doubt amounts to.
double unsure_share(const std::vector<kernels::belief_sums>& sums)
{
    double unsure = 0;
    double count = 1;
    for (const kernels::belief_sums& each : sums) {
        unsure += each.unsure;
        count += each.count;
    }
    return unsure / count;
}

std::vector<constellation> one_each(std::vector<constellation> given, int users)
{
    require(given.size() == 1 || static_cast<int>(given.size()) == users,
            "there are ",
            given.size(),
            " modulations for ",
            users,
            " users");
    given.resize(users, constellation(given.front()));
    return given;
}

} // namespace

void check_refinements(int refinements)
{
    require_range("refinements", refinements, 0, max_refinements);
}

class link_estimator::impl
{
public:
    impl(const frame_plan& given_plan,
         const std::vector<constellation>& given,
         const thread_pool& given_pool)
        : plan(given_plan),
          pool(given_pool),
          outline(plan),
          constellations(one_each(given, plan.users))
    {
    }

    link_frame frame() const { return { plan, outline, *received, pool }; }

    /// What the known values say by themselves.
    void train(const received_grid& grid, double least_evidence)
    {
        received = &grid;
        rounds = 0;
        cut_short = false;
        const link_frame now = frame();
        reset_state(now, state);
        gain_step::guess(now, state);
        write_residual(now, sent_part::known, state);
        const double met = channel.start(now, state);
        const double left = noise.update(now, state).quietest;
        const auto shares = [](const plan_outline::user& each) { return each.shares_anchor; };
        if (met > tuning::surprise * left || state.noise.has_sources() ||
            std::any_of(outline.users.begin(), outline.users.end(), shares))
            sweep(now);
        state.residual.only_anchors = false;
        if (outline.trains_again) {
            beliefs.match(now, state);
            beliefs.separate(now, 0, state);
            gains.acquire(now, 0, false, state);
            write_residual(now, sent_part::known, state);
            sweep(now);
        }
        drop_absent(now, least_evidence, state);
        transmitter_step::guess_leaks(now, state);
        state.noise.at_anchors = state.noise.variances;
    }

    /// The channel and the noise by turns, until a fit has met the noise that it leaves.
    void sweep(const link_frame& now)
    {
        for (int count = 0; count < most_sweeps; ++count) {
            const int orders = state.channel.orders;
            channel.update(now, state);
            const double level = noise.update(now, state).level;
            if (std::abs(std::log(level)) < 2 * tuning::settled && state.channel.orders <= orders)
                break;
        }
    }

    /// Updates x, g and the white part of d by turns, and then n.
    heard listen(const link_frame& now, bool has_beliefs, const deadline& end)
    {
        double change = 0;
        bool is_sure = false;
        beliefs.match(now, state);
        for (int pass = 1; pass <= most_passes; ++pass, has_beliefs = true) {
            beliefs.separate(now, has_beliefs ? tuning::damping : 0, state);
            if (!has_beliefs)
                gains.acquire(now, lasting, true, state);
            const auto& sums = beliefs.believe(now, state);
            change = gains.follow(now, sums, state);
            change += transmitter_step::fit_errors(now, sums, !is_stale, state);
            if (rounds > 0 && state.elements.is_bent)
                change += transmitters.fit_bends(now, state);
            last_unsure = unsure_share(sums);
            is_sure = last_unsure < tuning::settled;
            if ((change < tuning::settled && (is_sure || pass >= unsure_passes)) || is_late(end))
                break;
        }
        const bool is_joint = has_errors() || (!is_sure && is_crowded());
        if (is_joint)
            beliefs.separate(now, 1, state);
        write_residual(now, is_joint ? sent_part::joint : sent_part::points, state);
        return { change, noise.update(now, state).data_level };
    }

    /// Updates the rest of d, then a and h. Returns how much they changed.
    double adapt(const link_frame& now)
    {
        double change = transmitters.fit_bends(now, state);
        if (change > 0 || has_errors())
            write_residual(now, sent_part::points, state);
        change += antennas.restore_clips(now, state);
        change += antenna_step::fit_images(now, state);
        change += antennas.fit_phases(now, state);
        const double moved = channel.update(now, state);

        const bool caught_up = is_stale && moved < tuning::caught_up;
        is_stale &= !caught_up;
        return caught_up ? tuning::caught_up : change + moved;
    }

    /// The first look at the data. If they hold far more noise than the anchors did, the channel
    /// is taken to be stale, and what was concluded is dropped.
    double open(const link_frame& now, const deadline& end)
    {
        const std::vector<gain_part> trained = state.gains;
        const std::vector<transmitter_part> transmitted = state.transmitters;
        double risen = 1 + state.channel.total_error() / tuning::lasting_weight;
        for (int opening = 1;; ++opening) {
            is_stale = opening > 1;
            lasting = 1 - 1 / risen;
            const heard found = listen(now, false, end);
            if (found.noise_rise < tuning::surprise || opening == most_openings || is_late(end)) {
                is_as_trained =
                    opening == 1 && std::abs(found.noise_rise - 1) < 2 * tuning::settled;
                return found.change + (found.noise_rise * tuning::surprise < 1 ? 1 : 0);
            }
            risen *= found.noise_rise;
            restore_plan(now);
            gain_step::restore(now, trained, state);
            state.transmitters = transmitted;
            std::fill(state.elements.distortion.begin(), state.elements.distortion.end(), 0.0F);
        }
    }

    void iterate(const link_frame& now, double change, int most, const deadline& end)
    {
        double last_rise = 1;

        for (int round = 0; round < most && !is_late(end); ++round) {
            ++rounds;
            if (change + adapt(now) < tuning::settled || is_late(end))
                break;
            const heard found = listen(now, true, end);
            // A rise that only repeats itself is a bias, and no news.
            const double again = found.noise_rise / std::exchange(last_rise, found.noise_rise);
            change = found.change +
                     std::min(std::abs(std::log(found.noise_rise)), std::abs(std::log(again)));
        }
    }

    /// The data are as the known values foretold, and could not make the channel much better.
    bool has_nothing_to_learn(double change) const
    {

        return is_as_trained && change < tuning::settled &&
               state.channel.total_error() * (1 + last_unsure * 4) < tuning::learnable &&
               received->clips.empty() && !state.noise.has_sources() && !has_errors() &&
               !state.elements.is_bent;
    }

    void finish(const link_frame& now, bool has_changed = true)
    {
        if (has_changed)
            beliefs.match(now, state);
        result.write(now, state);
        has_blocks = is_prepared = false;
    }

    /// Brings back the users who were taken to be silent.
    void restore_plan(const link_frame& now)
    {
        reset_known(now, state);
        for (int user = 0; user < plan.users; ++user)
            if (!state.channel.users[user].is_present)
                silence_user(user, { 0, plan.num_rows() }, state.elements);
    }

    bool is_crowded() const { return plan.antennas < tuning::spare_antennas * plan.users; }
    bool has_errors() const
    {
        return *std::max_element(state.elements.distortion.begin(),
                                 state.elements.distortion.end()) > 0;
    }
    bool has_users() const
    {
        return std::any_of(state.channel.users.begin(),
                           state.channel.users.end(),
                           [](const auto& each) { return each.is_present; });
    }
    bool is_late(const deadline& end)
    {
        const bool passed = end.passed();
        cut_short |= passed;
        return passed;
    }

    const frame_plan& plan;
    const thread_pool& pool;
    const plan_outline outline;
    const std::vector<constellation> constellations;
    const received_grid* received = nullptr;
    link_state state{ plan, outline, constellations };
    int rounds = 0;
    /// The share of the noise that is the channel's error, and so alike in all rows.
    double lasting = 0;
    /// While the channel lags behind the data, its errors would pass for the transmitters'.
    bool is_stale = false;

    double last_unsure = 0;     ///< see unsure_share()
    bool is_as_trained = false; ///< the data's noise is that of the known values
    bool cut_short = false;

    belief_step beliefs{ pool };
    gain_step gains{ pool };
    transmitter_step transmitters{ pool };
    antenna_step antennas;
    channel_step channel{ pool };
    noise_step noise{ pool };

    link_systems result;
    systems blocks;
    prepared_systems prepared;
    bool has_blocks = false;
    bool is_prepared = false;
};

link_estimator::link_estimator(const frame_plan& plan,
                               const std::vector<constellation>& constellations,
                               const thread_pool& pool)
    : d_impl(std::make_unique<impl>(plan, constellations, pool))
{
}

link_estimator::~link_estimator() = default;

void link_estimator::start(const received_grid& grid) { d_impl->train(grid, tuning::decisive); }

void link_estimator::fit_known(const received_grid& grid)
{
    d_impl->train(grid, 0);
    d_impl->finish(frame());
}

void link_estimator::refine(int refinements, const deadline& end)
{
    const link_frame now = frame();
    const double change = d_impl->has_users() ? d_impl->open(now, end) : 0;
    const bool goes_on = d_impl->has_users() && !d_impl->has_nothing_to_learn(change);
    if (goes_on)
        d_impl->iterate(now, change, refinements, end);
    d_impl->finish(now, goes_on || !d_impl->has_users());
}

void link_estimator::learn(const std::complex<float>* points,
                           const std::uint8_t* known,
                           int refinements,
                           const deadline& end)
{
    const link_frame now = frame();
    const frame_plan& plan = now.plan;
    kernels::element_state& elements = d_impl->state.elements;
    lane_grid planned = elements.known;
    auto data = elements.data;
    for (int row = 0; row < plan.num_rows(); ++row)
        for (int tone = 0; tone < plan.tones(); ++tone) {
            const std::int64_t position =
                plan.positions[std::size_t{ 1 } * row * plan.tiles() * kernels::lane_count + tone];
            const int lane = tone % kernels::lane_count;
            const std::size_t start = elements.data.offset(tone / kernels::lane_count, row);
            for (int user = 0; position >= 0 && user < plan.users; ++user)
                if (known[position * plan.users + user] != 0 &&
                    (data[start + user] >> lane & 1U) != 0) {
                    elements.data[start + user] &= ~(1U << lane);
                    elements.known[start + user].set(lane, points[position * plan.users + user]);
                }
        }
    if (d_impl->has_users())
        d_impl->iterate(now, d_impl->listen(now, true, end).change, refinements, end);
    elements.known = std::move(planned);
    elements.data = std::move(data);
    d_impl->finish(now);
}

const link_systems& link_estimator::lanes() const { return d_impl->result; }

const systems& link_estimator::blocks()
{
    if (!std::exchange(d_impl->has_blocks, true))
        d_impl->result.write_blocks(d_impl->pool, d_impl->blocks);
    return d_impl->blocks;
}

const prepared_systems& link_estimator::prepared()
{
    thread_pool pool = d_impl->pool;
    if (!std::exchange(d_impl->is_prepared, true))
        d_impl->prepared.prepare(blocks(), pool);
    return d_impl->prepared;
}

link_frame link_estimator::frame() const { return d_impl->frame(); }
const link_state& link_estimator::state() const { return d_impl->state; }
const std::vector<constellation>& link_estimator::constellations() const
{
    return d_impl->constellations;
}
int link_estimator::rounds() const { return d_impl->rounds; }
bool link_estimator::was_cut_short() const { return d_impl->cut_short; }

} // namespace gr::langevin
