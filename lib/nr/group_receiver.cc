// SPDX-License-Identifier: GPL-3.0-or-later
#include "nr/group_receiver.h"

#include "coding/decoding_loop.h"
#include "kernels/seeds.h"
#include "nr/slot_grid.h"

#include <cmath>

namespace gr::langevin::nr {
namespace {

constexpr int most_estimates = 4;
constexpr int refinements = 2;
/// Up to so many layers, the detector is exact and no slower than propagation.
constexpr int exactly_detected_layers = 2;
/// Up to so many, a search takes over after some passes of propagation that decode nothing.
constexpr int quickly_searched_layers = 4;
constexpr int most_idle_passes = 3;

} // namespace

void group_receiver::plan_slot(const std::vector<grant>& users, const grant_group& group, int slot)
{
    d_plan.lay_out(d_settings.cell, users, group, slot, d_settings.detector.num_antennas);
    d_slot = slot;
    if (d_detector)
        return;
    detector_settings settings = for_one_pass(d_settings.detector, d_settings.passes);
    settings.num_users = d_plan.frame.users;
    settings.num_antennas = 0;
    settings.constellations = d_plan.constellations;
    if (settings.num_users == 1)
        settings.method = "mmse"; // exact for a layer that is alone, and the quickest
    d_detector.emplace(settings);
    d_systems.emplace(d_plan.constellations);
    d_grid.emplace(d_plan.frame);
    d_beliefs.layers = d_plan.frame.users;
    d_beliefs.bits = d_plan.bits;
    d_beliefs.llr.resize(d_plan.frame.num_positions * d_plan.bits);
}

void group_receiver::take_soft_bits(harq_store& store)
{
    d_decoders.clear();
    d_decoders.reserve(d_plan.grants.size());
    for (const placed_grant& each : d_plan.grants)
        d_decoders.emplace_back(d_settings.cell, each, store);
}

void group_receiver::begin(const slot_work& work)
{
    d_open.clear();
    d_unpublished.clear();
    d_passes = 0;
    d_has_prior = d_is_propagating = d_cut_short = false;
    d_is_heard = load_grid(d_settings.cell, work.grid, d_plan, *d_grid);
    if (!d_is_heard)
        return;
    if (!d_link || d_erased != d_plan.erased) {
        d_erased = d_plan.erased;
        d_link.emplace(d_plan.frame, d_plan.constellations, d_pool);
    }
    d_link->fit_known(*d_grid);
    list_open_blocks();
    if (d_open.empty())
        return;
    detect(first_kind(), work);
    d_newly_decoded = decode(work);
}

void group_receiver::go_on(const slot_work& work)
{
    if (!d_is_heard || d_settings.passes == 1)
        return;
    for (int estimates = 1; !d_open.empty(); ++estimates) {
        const std::size_t waiting = d_open.size() + d_newly_decoded;
        run_passes(work);
        const bool is_wiser = estimates == 1 || d_open.size() < waiting;
        if (d_open.empty() || !is_wiser || estimates == most_estimates || !may_go_on(work))
            return;
        if (estimates == 1)
            d_link->refine(0, work.end); // so far it has not looked at the data
        learn(work);
        if (d_open.empty())
            return;
        detect(first_kind(), work);
        d_newly_decoded = decode(work);
    }
}

bool group_receiver::may_go_on(const slot_work& work)
{
    d_cut_short = work.end.passed();
    return !d_cut_short && d_passes < d_settings.passes;
}

bool group_receiver::has_feedback() const
{
    return d_settings.passes > 1 && d_plan.frame.users > 1;
}

pass_kind group_receiver::first_kind() const
{
    return has_feedback() && d_plan.frame.users > exactly_detected_layers &&
                   is_propagating_method(d_settings.detector.method)
               ? pass_kind::propagation
               : pass_kind::detector;
}

/// A user whom the estimator did not hear has nothing to decode, and nothing to add.
void group_receiver::list_open_blocks()
{
    d_open.clear();
    for (int member = 0; member < static_cast<int>(d_decoders.size()); ++member) {
        const auto present = d_link->lanes().present().begin() + d_plan.grants[member].first_layer;
        if (std::count(present, present + d_plan.grants[member].user.layers(), 1) == 0)
            continue;
        for (int index = 0; index < d_decoders[member].blocks(); ++index)
            if (!d_decoders[member].is_decoded(index))
                d_open.push_back({ member, index });
    }
}

void group_receiver::run_passes(const slot_work& work)
{
    if (!has_feedback())
        return;
    double rate = 0;
    for (const open_block& block : d_open)
        rate += code_rate(d_plan.grants[block.member].user) / static_cast<double>(d_open.size());
    pass_kind kind = first_kind();
    int idle = 0;
    pass_planner planner(d_settings.passes - d_passes + 1, rate, kind);
    for (int decoded = d_newly_decoded; !d_open.empty() && may_go_on(work);
         decoded = decode(work)) {
        const bool is_shared = d_open.front().member != d_open.back().member ||
                               d_plan.grants[d_open.front().member].user.layers() > 1;
        const bool may_search = first_kind() == pass_kind::detector ||
                                (d_settings.detector.method != "ep" && is_shared);
        const pass_outcome last{ decoded, static_cast<int>(d_open.size()), certainty() };
        pass_kind next = planner.next(last, may_search);
        // Propagation creeps where a search of few layers strides.
        idle = decoded > 0 ? 0 : idle + 1;
        if (next == pass_kind::propagation && may_search &&
            d_plan.frame.users <= quickly_searched_layers && idle == most_idle_passes)
            planner = pass_planner(d_settings.passes - d_passes, rate, next = pass_kind::detector);
        if (next == pass_kind::none)
            return;
        if (std::exchange(kind, next) != next)
            forget_feedback();
        detect(kind, work);
    }
}

void group_receiver::detect(pass_kind kind, const slot_work& work)
{
    publish(work);
    const auto number = kernels::derive_seed(d_slot, d_passes++);
    if (kind == pass_kind::propagation) {
        open_beliefs();
        const known_symbols known{ d_beliefs.known, d_beliefs.labels, d_beliefs.prior };
        const bool resumes = std::exchange(d_is_propagating, true);
        if (!resumes) {
            std::fill(d_beliefs.llr.begin(), d_beliefs.llr.end(), 0.0F);
            d_systems->load(d_link->blocks(), known, d_pool);
        }
        d_systems->subtract(known, d_pool);
        d_systems->propagate(
            known, resumes ? later_propagation : first_propagation, d_beliefs.llr.data(), d_pool);
        return;
    }
    decisions output;
    output.llr = d_beliefs.llr.data();
    detection_extras extras;
    extras.until = work.end;
    const float* prior = d_has_prior && has_feedback() ? d_beliefs.prior.data() : nullptr;
    if (d_detector->takes_lanes())
        d_detector->detect(d_link->lanes(), prior, output, number, extras);
    else
        d_detector->detect(d_link->prepared(), prior, output, number, extras);
}

int group_receiver::decode(const slot_work& work)
{
    const bool feeds_back = has_feedback();
    if (feeds_back)
        open_beliefs();
    d_pool.for_each(static_cast<std::int64_t>(d_open.size()), [&](std::int64_t i, int worker) {
        d_decoders[d_open[i].member].decode(
            d_open[i].index, d_beliefs, feeds_back, work.spaces[worker]);
    });
    const auto decoded =
        std::stable_partition(d_open.begin(), d_open.end(), [&](const open_block& block) {
            return !d_decoders[block.member].is_decoded(block.index);
        });
    const auto count = static_cast<int>(d_open.end() - decoded);
    d_unpublished.insert(d_unpublished.end(), decoded, d_open.end());
    d_open.erase(decoded, d_open.end());
    return count;
}

/// Most slots decode at once, and need none of this.
void group_receiver::open_beliefs()
{
    if (std::exchange(d_has_prior, true))
        return;
    d_beliefs.prior.assign(d_beliefs.llr.size(), 0);
    // Where a layer sends nothing, there is nothing to find.
    d_beliefs.known.assign(d_plan.frame.num_positions * d_beliefs.layers, 1);
    d_beliefs.labels.assign(d_beliefs.known.size(), 0);
    for (const placed_grant& each : d_plan.grants)
        for (int layer = each.first_layer; layer < each.first_layer + each.user.layers(); ++layer)
            for (const std::ptrdiff_t position : each.positions)
                d_beliefs.known[position * d_beliefs.layers + layer] = 0;
}

void group_receiver::publish(const slot_work& work)
{
    if (d_unpublished.empty())
        return;
    open_beliefs();
    d_pool.for_each(static_cast<std::int64_t>(d_unpublished.size()),
                    [&](std::int64_t i, int worker) {
                        d_decoders[d_unpublished[i].member].publish(
                            d_unpublished[i].index, d_beliefs, work.spaces[worker]);
                    });
    d_unpublished.clear();
}

/// Feedback that has failed has grown too sure of itself, and would mislead a fresh start.
void group_receiver::forget_feedback()
{
    for (float& llr : d_beliefs.prior)
        llr = std::isinf(llr) ? llr : 0;
}

/// Estimates the link again, with the blocks that have decoded as further known values.
void group_receiver::learn(const slot_work& work)
{
    open_beliefs();
    publish(work);
    forget_feedback();
    d_points.resize(d_beliefs.labels.size());
    for (int layer = 0; layer < d_beliefs.layers; ++layer) {
        const auto& points = d_plan.constellations[layer].points();
        for (std::size_t at = layer; at < d_points.size(); at += d_beliefs.layers)
            d_points[at] = points[d_beliefs.labels[at]];
    }
    d_link->learn(d_points.data(), d_beliefs.known.data(), refinements, work.end);
    d_is_propagating = false;
    list_open_blocks();
}

double group_receiver::certainty() const
{
    double mean = 0;
    for (const open_block& block : d_open)
        mean +=
            d_decoders[block.member].certainty(block.index) / static_cast<double>(d_open.size());
    return mean;
}

transport_block group_receiver::finish(std::size_t member, harq_store& store)
{
    transport_block result;
    result.payload = d_decoders[member].finish(store);
    if (d_is_heard)
        result.measured = measure(d_settings.cell, d_plan, d_plan.grants[member], *d_link);
    result.cut_short = d_cut_short && !result.payload;
    return result;
}

} // namespace gr::langevin::nr
