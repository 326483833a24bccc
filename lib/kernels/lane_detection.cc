// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/lane_detection.h"

#include "kernels/targets.h"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/lane_detection.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

#include "kernels/lane_sphere-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace {

// How far beyond the best answer a sphere reaches, if it has room.
constexpr float doubt_margin = 5;
constexpr float llr_margin = 12;
constexpr float extrinsic_margin = 35; ///< must hold the answers that a prior makes unlikely
/// For the least margin that leaves LLRs exact, or for a prior, a sphere may hold more points.
constexpr float exact_margin = 10;
constexpr float more_points = 4;
/// Less would lose the outer points, which gain the most at the last axes.
constexpr float llr_slack = 1.5F;
/// A lane may have this many times the points of its sphere as paths.
constexpr float paths_per_point = 8;

template <int fixed>
class lane_search
{
public:
    HWY_INLINE lane_search(lane_posterior<fixed>& posterior,
                           const sphere_plan& plan,
                           const lane_answer& answer,
                           sphere_space& space)
        : d_posterior(posterior), d_plan(plan), d_answer(answer), d_space(space), d_tree(posterior)
    {
    }

    HWY_INLINE void run()
    {
        const int first = d_posterior.first;
        d_best = d_tree.descend();
        d_tree.allow(std::max(0.0F, d_plan.slack - (d_answer.doubt != nullptr ? doubt_margin : 0)));
        const lane_vector margin = all(d_answer.doubt != nullptr ? doubt_margin : 0);
        lane_vector radius = d_best + margin;
        const lane_mask rivalled = hn::And(d_posterior.precise, d_tree.has_rival(radius));
        lane_vector state = hn::IfThenElseZero(rivalled, state_code(lane_state::searched));
        for (int k = 0; d_answer.doubt != nullptr && k < users(); ++k)
            d_doubt[k] = decay(d_tree.gaps[k]);
        if (any(rivalled)) {
            const point_density density(d_posterior, d_tree);
            const lane_vector widest = density.radius(d_plan.points);
            // Where decision feedback has gone astray, a sphere that is likely to hold the point
            // that was sent is far smaller.
            const lane_vector likely = all(1 + 1.5F * std::sqrt(static_cast<float>(users())));
            radius = hn::Min(hn::Min(d_best, likely) + margin, widest);
            const lane_vector planned = radius;
            search(rivalled, radius, density);
            const lane_mask again = hn::And(hn::And(rivalled, d_best > likely),
                                            hn::And(radius == planned, radius < widest));
            if (any(again)) {
                lane_vector wider = hn::Min(d_best + margin, widest);
                search(again, wider, density);
                radius = hn::IfThenElse(again, wider, radius);
            }
            // Where more points than the sphere holds fit as well as the one that was sent, the
            // best of them is hardly likelier to be right than the rest.
            const lane_mask open = hn::And(hn::And(rivalled, d_best > radius),
                                           hn::And(widest > all(0), radius < all(d_plan.misfit)));
            state = hn::IfThenElse(open, state_code(lane_state::in_doubt), state);
        }
        const lane_mask misfit =
            hn::And(d_best > all(d_plan.misfit), state < state_code(lane_state::in_doubt));
        state = hn::IfThenElse(misfit, state_code(lane_state::misfit), state);
        state = hn::IfThenElse(d_posterior.precise, state, state_code(lane_state::imprecise));
        hn::Store(to_integer(state), integer_tag(), d_answer.states->at + first);

        complex_vector positions[most];
        for (int u = 0; u < users(); ++u) {
            const lane_vector point = of_user(d_tree.points, u);
            hn::Store(to_integer(point), integer_tag(), d_answer.points[u].at + first);
            positions[u] = split_point(point);
            if (d_answer.doubt != nullptr)
                store(of_user(d_doubt, u), d_answer.doubt[u].at + first);
        }
        if (d_answer.llr != nullptr)
            weigh_bits(positions);
    }

private:
    static constexpr int most = lane_posterior<fixed>::most;

    HWY_INLINE int users() const { return d_posterior.users(); }

    HWY_INLINE lane_vector of_user(const lane_vector* by_layer, int user) const
    {
        lane_vector value = by_layer[0];
        for (int k = 1; k < users(); ++k)
            value = hn::IfThenElse(
                d_tree.layers[k].user == all(static_cast<float>(user)), by_layer[k], value);
        return value;
    }

    /// Without points, the radius becomes that of an empty sphere.
    HWY_INLINE path_list enumerate(lane_mask lanes, lane_vector& radius, float points)
    {
        if (points > 0)
            return d_tree.enumerate(
                lanes, radius, static_cast<int>(paths_per_point * points), d_space);
        radius = all(-1e3F);
        return {};
    }

    HWY_NOINLINE void
    search(const lane_mask& lanes, lane_vector& radius, const point_density& density)
    {
        const path_list leaves = enumerate(lanes, radius, d_plan.points);
        adopt_best(leaves);
        if (d_answer.doubt != nullptr)
            weigh_doubt(
                lanes, leaves, density.beyond(radius, d_best), density.concentration(radius));
    }

    HWY_INLINE void adopt_best(const path_list& leaves)
    {
        HWY_ALIGN float best[lane_width];
        HWY_ALIGN float points[most][lane_width];
        store(d_best - all(1e-3F), best); // decision feedback's own path comes again
        int winners[lane_width];
        std::fill_n(winners, lane_width, -1);
        bool improved = false;
        for (int leaf = 0; leaf < leaves.count; ++leaf)
            if (const int lane = leaves.owner(leaf); leaves.metric(leaf) < best[lane]) {
                best[lane] = leaves.metric(leaf);
                winners[lane] = leaf;
                improved = true;
            }
        if (!improved)
            return;
        for (int k = 0; k < users(); ++k)
            store(d_tree.points[k], points[k]);
        for (int lane = 0; lane < lane_width; ++lane)
            for (int k = 0; winners[lane] >= 0 && k < users(); ++k)
                points[k][lane] =
                    static_cast<float>(leaves.decisions(winners[lane], users()) >> 8 * k & 255);
        for (int k = 0; k < users(); ++k)
            d_tree.points[k] = load(points[k]);
        d_best = hn::IfThenElse(load(best) < d_best - all(1e-3F), load(best), d_best);
    }

    /// Turns the metrics into weights against the best answer's. That answer itself gets none, as
    /// it may or may not be among the leaves. `best` gets each lane's decisions.
    HWY_INLINE void weigh_leaves(const path_list& leaves, std::uint64_t* best) const
    {
        const lane_tag d;
        const integer_tag di;
        integer_vector words[2] = { hn::Zero(di), hn::Zero(di) };
        for (int k = 0; k < users(); ++k)
            words[k / 4] =
                hn::Or(words[k / 4], hn::ShiftLeftSame(to_integer(d_tree.points[k]), 8 * (k % 4)));
        HWY_ALIGN std::int32_t halves[2][lane_width];
        hn::Store(words[0], di, halves[0]);
        hn::Store(words[1], di, halves[1]);
        for (int lane = 0; lane < lane_width; ++lane)
            best[lane] = static_cast<std::uint32_t>(halves[0][lane]) |
                         std::uint64_t{ static_cast<std::uint32_t>(halves[1][lane]) } << 32;
        if (leaves.count > 0)
            leaves.pad();
        for (int leaf = 0; leaf < leaves.count; leaf += lane_width) {
            const auto read = [&](path_list::field field)
                                  HWY_ATTR { return hn::BitCast(di, load(leaves[field] + leaf)); };
            const auto index = hn::IndicesFromVec(d, read(path_list::owner_field));
            const auto is_best = [&](int word, path_list::field field) HWY_ATTR {
                const lane_vector own = hn::TableLookupLanes(hn::BitCast(d, words[word]), index);
                return hn::RebindMask(d, hn::BitCast(di, own) == read(field));
            };
            lane_mask same = is_best(0, path_list::early_field);
            if (users() > 4)
                same = hn::And(same, is_best(1, path_list::late_field));
            float* const metrics = leaves[path_list::metric_field] + leaf;
            const lane_vector lag = load(metrics) - hn::TableLookupLanes(d_best, index);
            store(hn::IfThenZeroElse(same, decay(hn::Max(lag, all(-20)))), metrics);
        }
    }

    HWY_INLINE axis_evidence evidence(int axis, const level_estimate& estimate) const
    {
        return { { d_posterior.problem, axis, d_posterior.first },
                 estimate,
                 d_posterior.sharpness_alone(axis / 2),
                 d_posterior.costs[axis] };
    }

    /// The points beyond the sphere are spread as the Gaussian posterior would have them.
    void weigh_doubt(lane_mask lanes,
                     const path_list& leaves,
                     lane_vector beyond,
                     lane_vector concentration)
    {
        std::uint64_t best[lane_width];
        weigh_leaves(leaves, best);
        HWY_ALIGN float wrong[most + 1][lane_width] = {};
        for (int leaf = 0; leaf < leaves.count; ++leaf) {
            const int lane = leaves.owner(leaf);
            const float weight = leaves.metric(leaf);
            const std::uint64_t differences = leaves.decisions(leaf, users()) ^ best[lane];
            const float added[2] = { 0, weight };
            wrong[most][lane] += weight;
            for (int k = 0; k < users(); ++k)
                wrong[k][lane] += added[(differences >> 8 * k & 255) != 0 ? 1 : 0];
        }
        beyond = hn::IfThenElseZero(lanes, beyond);
        lane_vector spread[most];
        const bool spreads = any(beyond > all(0));
        for (int u = 0; spreads && u < users(); ++u) {
            level_estimate estimates[2];
            d_posterior.estimate(u, estimates);
            const complex_vector decided = split_point(of_user(d_tree.points, u));
            spread[u] = all(0);
            for (int part = 0; part < 2; ++part) {
                lane_vector weights[most_axis_levels];
                spread_mass(
                    evidence(2 * u + part, estimates[part]), all(1), concentration, weights);
                const int count = static_cast<int>(d_posterior.top(2 * u + part)) + 1;
                spread[u] += (all(1) - spread[u]) *
                             share_elsewhere(weights, count, part == 0 ? decided.re : decided.im);
            }
        }
        const lane_vector total = all(1) + load(wrong[most]) + beyond;
        for (int k = 0; k < users(); ++k) {
            lane_vector mass = load(wrong[k]);
            if (spreads)
                mass = hn::MulAdd(pick(spread, users(), d_tree.layers[k].user), beyond, mass);
            d_doubt[k] = hn::IfThenElse(lanes, mass / total, d_doubt[k]);
        }
    }

    void weigh_bits(const complex_vector* positions)
    {
        const point_density density(d_posterior, d_tree);
        const float points = d_plan.points * (users() <= 4 || d_tree.has_prior() ? more_points : 1);
        d_tree.allow(llr_slack);
        lane_vector radius =
            hn::Min(d_best + all(d_tree.has_prior() ? extrinsic_margin : llr_margin),
                    density.radius(points));
        if (!d_tree.has_prior())
            radius =
                hn::Min(radius, hn::Max(d_best + all(exact_margin), density.radius(d_plan.points)));
        const lane_mask rivalled = hn::And(d_posterior.precise, d_tree.has_rival(radius));
        const path_list leaves = any(rivalled) ? enumerate(rivalled, radius, points) : path_list{};
        std::uint64_t best[lane_width];
        weigh_leaves(leaves, best);

        // By layer first, as that keeps the lanes' orders out of the loop over the leaves.
        const int levels = d_posterior.problem.shape->most_levels;
        HWY_ALIGN float sums[2 * most][most_axis_levels][lane_width];
        for (int axis = 0; axis < 2 * users(); ++axis)
            for (int position = 0; position < levels; ++position)
                store(all(0), sums[axis][position]);
        for (int leaf = 0; leaf < leaves.count; ++leaf) {
            const int lane = leaves.owner(leaf);
            const float weight = leaves.metric(leaf);
            std::uint64_t decisions = leaves.decisions(leaf, users());
            for (int k = 0; k < users(); ++k, decisions >>= 8) {
                sums[2 * k][decisions >> 4 & 15][lane] += weight;
                sums[2 * k + 1][decisions & 15][lane] += weight;
            }
        }
        const lane_vector beyond = density.beyond(radius, d_best);
        const lane_vector concentration = density.concentration(radius);
        const lane_vector margin = hn::Max(radius - d_best, all(0));
        const bool spreads = any(beyond > all(0));
        for (int u = 0; u < users(); ++u) {
            lane_mask is_user[most];
            for (int k = 0; k < users(); ++k)
                is_user[k] = d_tree.layers[k].user == all(static_cast<float>(u));
            level_estimate estimates[2];
            d_posterior.estimate(u, estimates);
            for (int part = 0; part < 2; ++part) {
                const int axis = 2 * u + part;
                const axis_evidence own = evidence(axis, estimates[part]);
                const lane_vector decided = part == 0 ? positions[u].re : positions[u].im;
                lane_vector found[most_axis_levels];
                if (spreads)
                    spread_mass(own, beyond, concentration, found);
                lane_vector at = all(0);
                for (int position = 0; position < own.levels.count; ++position, at += all(1)) {
                    lane_vector sum = load(sums[part][position]);
                    for (int k = 1; k < users(); ++k)
                        sum = hn::IfThenElse(is_user[k], load(sums[2 * k + part][position]), sum);
                    sum += hn::IfThenElseZero(decided == at, all(1));
                    found[position] = spreads ? found[position] + sum : sum;
                }
                write_sphere_llrs(own, decided, margin, found, d_answer.llr);
            }
        }
    }

    const lane_posterior<fixed>& d_posterior;
    const sphere_plan& d_plan;
    const lane_answer& d_answer;
    sphere_space& d_space;
    lane_tree<fixed> d_tree;
    lane_vector d_best;
    lane_vector d_doubt[most]; ///< by layer
};

template <int fixed>
void detect(const lane_problem& problem,
            bool zero_forcing,
            const sphere_plan* plan,
            const lane_answer& answer,
            sphere_space* space)
{
    for (int first = 0; first < lane_count; first += lane_width) {
        lane_posterior<fixed> posterior(problem, first, zero_forcing);
        if (plan != nullptr) {
            if (problem.prior != nullptr && plan->points > 0)
                posterior.widen_prior();
            lane_search<fixed>(posterior, *plan, answer, *space).run();
            continue;
        }
        for (int u = 0; u < posterior.users(); ++u) {
            level_estimate estimates[2];
            posterior.estimate(u, estimates);
            decide_by_estimates(problem, u, first, estimates, answer);
        }
        const lane_vector state =
            hn::IfThenZeroElse(posterior.precise, state_code(lane_state::imprecise));
        hn::Store(to_integer(state), integer_tag(), answer.states->at + first);
    }
}

} // namespace

void measure_lanes(const lane_problem& given, const integer_lanes* points, lane_evidence& evidence)
{
    lane_problem problem = given;
    problem.prior = nullptr;
    for (int first = 0; first < lane_count; first += lane_width) {
        const lane_posterior<0> posterior(problem, first, false);
        complex_vector positions[most_searched_users];
        for (int u = 0; u < posterior.users(); ++u)
            positions[u] = split_point(
                hn::ConvertTo(lane_tag(), hn::Load(integer_tag(), points[u].at + first)));
        posterior.write(evidence);
        store(posterior.fit(positions), evidence.fit.at + first);
    }
}

/// Loops of a known length pay only for the smallest sizes, and only on wide targets.
void detect_lanes(const lane_problem& problem,
                  bool zero_forcing,
                  const sphere_plan* plan,
                  const lane_answer& answer,
                  sphere_space* space)
{
    constexpr bool unrolls = lane_width > 4 || HWY_ARCH_ARM;
    const int users = problem.shape->count / 2;
    (users == 2   ? detect < unrolls ? 2 : 0 >
     : users == 4 ? detect < unrolls ? 4 : 0 >
                  : detect<0>)(problem, zero_forcing, plan, answer, space);
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(detect_lanes);
HWY_EXPORT(measure_lanes);

void measure_lanes(const lane_problem& problem,
                   const integer_lanes* points,
                   lane_evidence& evidence)
{
    HWY_DYNAMIC_DISPATCH(measure_lanes)(problem, points, evidence);
}

void equalise_lanes(const lane_problem& problem, bool zero_forcing, const lane_answer& answer)
{
    HWY_DYNAMIC_DISPATCH(detect_lanes)(problem, zero_forcing, nullptr, answer, nullptr);
}

void search_lanes(const lane_problem& problem,
                  const sphere_plan& plan,
                  const lane_answer& answer,
                  sphere_space& space)
{
    HWY_DYNAMIC_DISPATCH(detect_lanes)(problem, false, &plan, answer, &space);
}

} // namespace gr::langevin::kernels
#endif
