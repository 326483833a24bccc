// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/tree_search.h"

#include "kernels/targets.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/tree_search.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

#include "kernels/pair_packer-inl.h"
#include "kernels/path_lanes-inl.h"
#include "kernels/width_cut-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr float never = std::numeric_limits<float>::infinity();

/// The metric of one depth: Gaussian evidence, less the Gaussian prior that a decided axis drops.
struct branch_metric {
    floats top, half_unbias, inverse_variance, inverse_energy;

    HWY_INLINE branch_metric(const search_tree& tree, int depth)
        : top(hn::Set(d, tree.top[depth])),
          half_unbias(hn::Set(d, tree.unbias[depth] / 2)),
          inverse_variance(hn::Set(d, tree.inverse_variance[depth])),
          inverse_energy(hn::Set(d, tree.inverse_energy[depth]))
    {
    }

    HWY_INLINE floats extend(floats metric, floats mean, floats level) const
    {
        const auto surprise = hn::Sub(level, mean);
        return hn::MulAdd(hn::Mul(surprise, inverse_variance),
                          surprise,
                          hn::NegMulAdd(hn::Mul(level, inverse_energy), level, metric));
    }
};

/// One vector's breadth-first search, with the paths in the lanes. A group of paths has a vector of
/// conditional means for each depth. The cost follows the paths alive, not the width allowed.
/// If `Narrow`, one group holds them all.
template <bool Narrow>
class beam_search
{
public:
    HWY_INLINE beam_search(const search_tree& tree, beam& state) : d_tree(tree), d_state(state)
    {
        const int recorded = state.recording ? tree.depth : 1;
        const int slots = state.width + row_alignment;
        state.history.resize(tree.depth, slots);
        state.records.resize(tree.depth);
        state.paths.resize(1, slots);
        const int most_children = tree.most_levels * round_up(state.width);
        state.children.resize(recorded, most_children);
        state.child_names.resize(recorded, most_children);
        state.keys.resize(1, most_children / 4 + lanes);
        // Groups a multiple of 4 kB apart would compete for the cache.
        for (auto& means : state.means)
            means.resize((state.width + lanes - 1) / lanes, (tree.depth + 5) * lanes);
        d_metrics = state.paths[0];
        d_means = state.means[0][0];
        d_spare_means = state.means[1][0];
        d_group_step = state.means[0].stride();
    }

    HWY_INLINE search_result run(const float* means, float* levels)
    {
        for (int depth = 0; depth < d_tree.depth; ++depth)
            hn::Store(hn::Set(d, means[d_tree.axis[depth]]),
                      d,
                      d_means + std::ptrdiff_t{ depth } * lanes);
        d_metrics[0] = 0;

        search_result result{ 0, never, never, never };
        for (int depth = 0; depth < d_tree.depth; ++depth) {
            const float margin = widen_margin(d_state.margin, result.metric, depth);
            d_child_metrics = d_state.children[d_state.recording ? depth : 0];
            d_child_names = d_state.child_names[d_state.recording ? depth : 0];
            const int window = window_for(depth, margin);
            // The usual windows get loops of a known length.
            const float limit = Narrow && window == 2 ? advance(depth, 2, margin, result.metric)
                                : Narrow && window == 3
                                    ? advance(depth, 3, margin, result.metric)
                                    : advance(depth, window, margin, result.metric);
            d_state.records[depth] = { d_alive, d_slots, result.metric, limit };
            result.gap = std::min(result.gap, limit - result.metric);
            result.rival = std::min(result.rival, limit);
            if (opens_pair(depth))
                carry_next_mean(depth);
            else if (depth + 1 < d_tree.depth)
                d_tree.paired ? condition<2>(depth) : condition<1>(depth);
        }

        const auto winner = std::min_element(d_metrics, d_metrics + d_alive) - d_metrics;
        for (int path = 0; path < d_alive; ++path)
            result.lead =
                std::min(result.lead, path == winner ? never : d_metrics[path] - result.metric);
        best_path(d_tree, d_state, levels);
        return result;
    }

private:
    HWY_INLINE floats mean_of(int group, int depth) const
    {
        const float* const means = opens_pair(depth - 1) ? d_spare_means : d_means;
        return hn::Load(d, means + group * d_group_step + std::ptrdiff_t{ depth } * lanes);
    }

    struct path_group {
        floats mean, metric;
    };

    /// Lanes without a path get a metric that never survives.
    HWY_INLINE path_group paths_at(int first, int depth) const
    {
        const auto present = hn::FirstN(d, d_alive - first);
        return { hn::IfThenElseZero(present, mean_of(first / lanes, depth)),
                 hn::IfThenElse(present, hn::Load(d, d_metrics + first), hn::Set(d, never)) };
    }

    HWY_INLINE bool opens_pair(int depth) const { return d_tree.paired && depth % 2 == 0; }

    HWY_INLINE int groups() const { return Narrow ? 1 : (d_alive + lanes - 1) / lanes; }

    /// How many of a path's children can lie within the margin. A prior can favour any level.
    HWY_INLINE int window_for(int depth, float margin) const
    {
        const int top = static_cast<int>(d_tree.top[depth]);
        if (d_tree.costs != nullptr || top == 0)
            return top + 1;
        // The nearest level outside a window of w adds at least w^2 - 1 curvatures.
        const float room = margin * d_tree.unbias[depth];
        int window = 2;
        for (int w = 2; w <= top; ++w)
            window +=
                room >= static_cast<float>(w * w - 1) * d_tree.inverse_variance[depth] ? 1 : 0;
        return window;
    }

    /// Replaces the paths by their best children. Returns the limit above which they were dropped.
    HWY_INLINE float advance(int depth, int window, float margin, float& best)
    {
        best = d_tree.costs != nullptr ? branch_with_costs(depth, window) : branch(depth, window);
        d_slots = groups() * window * lanes;
        const width_cut cut{
            d_child_metrics, d_slots, d_state.width, d_state.slack, d_state.keys[0]
        };
        const float limit =
            d_alive * window <= cut.width ? best + margin : cut.limit(best, best + margin);
        keep(depth, limit);
        return limit;
    }

    /// Scores each path's nearest children; returns the best metric.
    HWY_INLINE float branch(int depth, int window)
    {
        const branch_metric metric(d_tree, depth);
        const float top = d_tree.top[depth];
        const auto last_start = hn::Set(d, top - static_cast<float>(window - 1));

        float* children = d_child_metrics;
        std::int32_t* names = d_child_names;
        auto best = hn::Set(d, never);
        int count = 0;
        for (int first = 0; first < groups() * lanes; first += lanes) {
            const auto [mean, so_far] = paths_at(first, depth);
            const auto centred =
                hn::MulAdd(mean, metric.half_unbias, hn::Mul(last_start, hn::Set(d, 0.5F)));
            // In this form a NaN becomes 0 on every target.
            const auto start = hn::Add(
                hn::IfThenElseZero(hn::Gt(centred, hn::Zero(d)), hn::Min(centred, last_start)),
                hn::Set(d, rounder));
            auto level =
                hn::MulSub(hn::Sub(start, hn::Set(d, rounder)), hn::Set(d, 2.0F), metric.top);
            auto name = hn::Add(hn::ShiftLeft<4>(hn::Iota(di, first)),
                                hn::And(hn::BitCast(di, start), hn::Set(di, 15)));
            for (int child = 0; child < window; ++child, count += lanes) {
                const auto extended = metric.extend(so_far, mean, level);
                hn::Store(extended, d, children + count);
                hn::Store(name, di, names + count);
                best = hn::Min(best, extended);
                level = hn::Add(level, hn::Set(d, 2.0F));
                name = hn::Add(name, hn::Set(di, 1));
            }
        }
        return hn::GetLane(hn::MinOfLanes(d, best));
    }

    HWY_INLINE float branch_with_costs(int depth, int window)
    {
        const float top = d_tree.top[depth];
        const float* const costs = (*d_tree.costs)[d_tree.axis[depth]];
        const auto inverse_variance = hn::Set(d, d_tree.inverse_variance[depth]);
        auto best = hn::Set(d, never);
        int count = 0;
        for (int first = 0; first < groups() * lanes; first += lanes) {
            const auto [mean, so_far] = paths_at(first, depth);
            const auto name = hn::ShiftLeft<4>(hn::Iota(di, first));
            for (int child = 0; child < window; ++child, count += lanes) {
                const auto surprise =
                    hn::Sub(hn::Set(d, static_cast<float>(2 * child) - top), mean);
                const auto extended =
                    hn::MulAdd(hn::Mul(surprise, inverse_variance),
                               surprise,
                               hn::Add(so_far, hn::Set(d, top > 0 ? costs[child] : 0.0F)));
                hn::Store(extended, d, d_child_metrics + count);
                hn::Store(hn::Add(name, hn::Set(di, child)), di, d_child_names + count);
                best = hn::Min(best, extended);
            }
        }
        return hn::GetLane(hn::MinOfLanes(d, best));
    }

    HWY_INLINE void keep(int depth, float limit)
    {
        const float* const children = d_child_metrics;
        const std::int32_t* const names = d_child_names;
        std::int32_t* const kept = d_state.history[depth];
        pair_packer<Narrow> packer(d_metrics, kept, d_state.width);
        for (int i = 0, slots = d_slots; i < slots; i += lanes) {
            const auto metrics = hn::Load(d, children + i);
            packer.append(metrics, hn::Load(di, names + i), hn::Le(metrics, hn::Set(d, limit)));
        }
        d_alive = packer.finish();
        // After an overflow of the metrics nothing compares; carry on with any one path.
        if (HWY_UNLIKELY(!(limit < never) || d_alive == 0)) {
            kept[0] = 0;
            d_alive = 1;
        }
    }

    /// The groups that hold the parents of some groups of paths. Paths stand in the order of their
    /// parents' groups, so these are few.
    HWY_INLINE group_span parents_of(int depth, group_span paths) const
    {
        if (Narrow || depth == 0 || d_state.records[depth - 1].alive <= lanes)
            return { 0, 0 };
        const std::int32_t* const kept = d_state.history[depth];
        const int end = std::min((paths.last + 1) * lanes, d_state.records[depth].alive);
        return { kept[std::ptrdiff_t{ paths.first } * lanes] / (16 * lanes),
                 kept[end - 1] / (16 * lanes) };
    }

    /// Between the two axes of a pair, the survivors need only their means of the second.
    HWY_INLINE void carry_next_mean(int depth)
    {
        const std::ptrdiff_t row = std::ptrdiff_t{ depth + 1 } * lanes;
        for (int group = 0; group < groups(); ++group) {
            const auto parents = hn::ShiftRight<4>(names_of(depth, group));
            const group_span sources = parents_of(depth, { group, group });
            hn::Store(look_up(d, d_means + row, d_group_step, sources, parents),
                      d,
                      d_spare_means + group * d_group_step + row);
        }
    }

    HWY_INLINE integers names_of(int depth, int group) const
    {
        return hn::Load(di, d_state.history[depth] + std::ptrdiff_t{ group } * lanes);
    }

    /// Gives each survivor its means of the later depths, after `Axes` more decisions.
    template <int Axes>
    HWY_INLINE void condition(int depth)
    {
        const int first_depth = depth + 1 - Axes;
        const std::ptrdiff_t first_row = std::ptrdiff_t{ first_depth } * lanes;
        for (int group = 0; group < groups(); ++group) {
            integers names[Axes];
            names[Axes - 1] = names_of(depth, group);
            group_span sources = parents_of(depth, { group, group });
            if constexpr (Axes == 2) {
                names[0] = look_up(
                    di, d_state.history[first_depth], lanes, sources, hn::ShiftRight<4>(names[1]));
                sources = parents_of(first_depth, sources);
            }
            descent<Axes> step(hn::ShiftRight<4>(names[0]),
                               d_means + first_row,
                               d_group_step,
                               d_spare_means + group * d_group_step + first_row,
                               d_tree.depth - first_depth);
            for (int axis = 0; axis < Axes; ++axis) {
                step.feedback[axis] = d_tree.feedback[first_depth + axis] + first_depth;
                step.levels[axis] =
                    hn::MulSub(hn::ConvertTo(d, hn::And(names[axis], hn::Set(di, 15))),
                               hn::Set(d, 2.0F),
                               hn::Set(d, d_tree.top[first_depth + axis]));
            }
            step.inherit(sources);
        }
        std::swap(d_means, d_spare_means);
    }

    const search_tree& d_tree;
    beam& d_state;
    float* d_metrics;
    float* d_means; ///< [group][depth][lane]
    float* d_spare_means;
    std::ptrdiff_t d_group_step;
    float* d_child_metrics = nullptr;
    std::int32_t* d_child_names = nullptr;
    int d_alive = 1;
    int d_slots = 0;
};

search_result search_beam(const search_tree& tree, const float* means, beam& state, float* levels)
{
    return state.width <= lanes ? beam_search<true>(tree, state).run(means, levels)
                                : beam_search<false>(tree, state).run(means, levels);
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(search_beam);

void best_path(const search_tree& tree, const beam& searched, float* levels)
{
    const float* const metrics = searched.paths[0];
    auto path = std::min_element(metrics, metrics + searched.records.back().alive) - metrics;
    for (int depth = tree.depth - 1; depth >= 0; --depth) {
        const std::int32_t name = searched.history[depth][path];
        levels[tree.axis[depth]] = static_cast<float>(2 * (name & 15)) - tree.top[depth];
        path = name >> 4;
    }
}

search_result search_beam(const search_tree& tree, const float* means, beam& state, float* levels)
{
    return HWY_DYNAMIC_DISPATCH(search_beam)(tree, means, state, levels);
}

} // namespace gr::langevin::kernels
#endif
