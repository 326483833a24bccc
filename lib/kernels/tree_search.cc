// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/tree_search.h"

#include "kernels/targets.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <type_traits>
#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/tree_search.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

#include "kernels/compress-inl.h"
#include "kernels/denoiser-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::ScalableTag<float> d;
constexpr hn::RebindToSigned<hn::ScalableTag<float>> di;
constexpr int lanes = static_cast<int>(hn::MaxLanes(d));
constexpr float never = std::numeric_limits<float>::infinity();

/// The metric of one depth: Gaussian evidence, less the Gaussian prior that a decided axis drops.
struct branch_metric {
    floats top, unbias, inverse_variance, inverse_energy;

    HWY_INLINE branch_metric(const search_tree& tree, int depth)
        : top(hn::Set(d, tree.top[depth])),
          unbias(hn::Set(d, tree.unbias[depth])),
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
        state.children.resize(recorded, 16 * round_up(state.width));
        state.child_names.resize(recorded, 16 * round_up(state.width));
        for (auto& means : state.means)
            means.resize((state.width + lanes - 1) / lanes, tree.depth * lanes);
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
            result.metric =
                d_tree.costs != nullptr ? branch_with_costs(depth) : branch(depth, margin);
            const float limit = limit_for_width(result.metric, result.metric + margin);
            keep(depth, limit);
            d_state.records[depth] = { d_alive, d_slots, result.metric, limit };
            result.gap = std::min(result.gap, limit - result.metric);
            result.rival = std::min(result.rival, limit);
            if (depth + 1 < d_tree.depth)
                condition(depth);
        }

        const auto winner = std::min_element(d_metrics, d_metrics + d_alive) - d_metrics;
        for (int path = 0; path < d_alive; ++path)
            result.lead =
                std::min(result.lead, path == winner ? never : d_metrics[path] - result.metric);
        best_path(d_tree, d_state, levels);
        return result;
    }

private:
    HWY_INLINE const float* means_of(int group, int depth) const
    {
        return d_means + group * d_group_step + std::ptrdiff_t{ depth } * lanes;
    }

    /// Scores each path's children that can lie within the margin; returns the best metric.
    HWY_INLINE float branch(int depth, float margin)
    {
        const branch_metric metric(d_tree, depth);
        const float top = d_tree.top[depth];
        // The nearest level outside a window of w adds at least w^2 - 1 curvatures.
        const float room = margin * d_tree.unbias[depth];
        int window = top > 0 ? 2 : 1;
        for (int w = 2; w <= static_cast<int>(top); ++w)
            window +=
                room >= static_cast<float>(w * w - 1) * d_tree.inverse_variance[depth] ? 1 : 0;
        // The window's centre lies on a grid like that of the levels, with fewer points.
        const auto centre_top = hn::Set(d, top - static_cast<float>(window - 1));

        float* children = d_child_metrics;
        std::int32_t* names = d_child_names;
        auto best = hn::Set(d, never);
        int count = 0;
        for (int first = 0; first < d_alive; first += lanes) {
            const auto present = hn::FirstN(d, d_alive - first);
            const auto mean =
                hn::IfThenElseZero(present, hn::Load(d, means_of(first / lanes, depth)));
            const auto so_far =
                hn::IfThenElse(present, hn::Load(d, d_metrics + first), hn::Set(d, never));
            auto level = hn::Sub(nearest_level(hn::Mul(mean, metric.unbias), centre_top),
                                 hn::Set(d, static_cast<float>(window - 1)));
            const auto position = hn::ShiftRight<1>(hn::ConvertTo(di, hn::Add(level, metric.top)));
            auto name = hn::Add(hn::ShiftLeft<4>(hn::Iota(di, first)), position);
            for (int child = 0; child < window; ++child, count += lanes) {
                const auto extended = metric.extend(so_far, mean, level);
                hn::Store(extended, d, children + count);
                hn::Store(name, di, names + count);
                best = hn::Min(best, extended);
                level = hn::Add(level, hn::Set(d, 2.0F));
                name = hn::Add(name, hn::Set(di, 1));
            }
        }
        d_slots = count;
        d_children = d_alive * window;
        return hn::GetLane(hn::MinOfLanes(d, best));
    }

    /// A prior can favour any level, so all are scored.
    HWY_INLINE float branch_with_costs(int depth)
    {
        const float top = d_tree.top[depth];
        const int window = static_cast<int>(top) + 1;
        const float* const costs = (*d_tree.costs)[d_tree.axis[depth]];
        const auto inverse_variance = hn::Set(d, d_tree.inverse_variance[depth]);
        auto best = hn::Set(d, never);
        int count = 0;
        for (int first = 0; first < d_alive; first += lanes) {
            const auto present = hn::FirstN(d, d_alive - first);
            const auto mean =
                hn::IfThenElseZero(present, hn::Load(d, means_of(first / lanes, depth)));
            const auto so_far =
                hn::IfThenElse(present, hn::Load(d, d_metrics + first), hn::Set(d, never));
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
        d_slots = count;
        d_children = d_alive * window;
        return hn::GetLane(hn::MinOfLanes(d, best));
    }

    HWY_INLINE int count_within(float limit) const
    {
        const float* children = d_child_metrics;
        std::size_t count = 0;
        for (int i = 0; i < d_slots; i += lanes)
            count += hn::CountTrue(d, hn::Le(hn::Load(d, children + i), hn::Set(d, limit)));
        return static_cast<int>(count);
    }

    /// The highest limit, up to `high`, that leaves no more paths than the width: a search for
    /// the threshold is much cheaper than a sort.
    HWY_INLINE float limit_for_width(float low, float high) const
    {
        const int width = d_state.width;
        int high_count = d_children <= width ? 0 : count_within(high);
        if (high_count <= width)
            return high;
        int low_count = 1;
        const float aim =
            std::sqrt(static_cast<float>(width) + 0.5F - 0.5F * static_cast<float>(d_state.slack));
        for (int attempt = 0; attempt < 32; ++attempt) {
            // Counts grow about as the square of the limit; halving guards the cases that do not.
            const float low_root = std::sqrt(static_cast<float>(low_count));
            const float share =
                attempt % 4 == 3
                    ? 0.5F
                    : (aim - low_root) / (std::sqrt(static_cast<float>(high_count)) - low_root);
            const float middle = low + (high - low) * share;
            const int count = count_within(middle);
            if (count <= width && count >= width - d_state.slack)
                return middle;
            (count < width ? low : high) = middle;
            (count < width ? low_count : high_count) = count;
        }
        return low;
    }

    HWY_INLINE void keep(int depth, float limit)
    {
        const float* children = d_child_metrics;
        const std::int32_t* names = d_child_names;
        std::int32_t* kept = d_state.history[depth];
        const int width = d_state.width;
        int count = 0;
        for (int i = 0; i < d_slots; i += lanes) {
            const auto metrics = hn::Load(d, children + i);
            const auto within = hn::Le(metrics, hn::Set(d, limit));
            hn::StoreU(compress(d, metrics, within), d, d_metrics + count);
            hn::StoreU(compress(di, hn::Load(di, names + i), hn::RebindMask(di, within)),
                       di,
                       kept + count);
            count = std::min(width, count + static_cast<int>(hn::CountTrue(d, within)));
        }
        // After an overflow of the metrics nothing compares; carry on with any one path.
        if (!(limit < never) || count == 0) {
            kept[0] = 0;
            count = 1;
        }
        d_alive = count;
    }

    /// Gives each survivor its means of the later depths. Survivors stand in the order of their
    /// parents' groups, so a group of them has its parents in few groups.
    HWY_INLINE void condition(int depth)
    {
        const std::int32_t* const kept = d_state.history[depth];
        const float* const feedback = d_tree.feedback[depth] + depth;
        const auto top = hn::Set(d, d_tree.top[depth]);
        const std::ptrdiff_t rows = d_tree.depth - depth;
        float* out = d_spare_means + std::ptrdiff_t{ depth } * lanes;
        for (int first = 0; first < d_alive; first += lanes, out += d_group_step) {
            const auto names = hn::Load(di, kept + first);
            const auto parents = hn::ShiftRight<4>(names);
            const auto indices = hn::IndicesFromVec(d, hn::And(parents, hn::Set(di, lanes - 1)));
            const auto level = hn::MulSub(
                hn::ConvertTo(d, hn::And(names, hn::Set(di, 15))), hn::Set(d, 2.0F), top);
            const int first_group = d_parents <= lanes ? 0 : kept[first] / (16 * lanes);
            const int last_group =
                d_parents <= lanes ? 0 : kept[std::min(first + lanes, d_alive) - 1] / (16 * lanes);
            const auto inherit = [&](int group, auto blend) HWY_ATTR {
                const float* const from = means_of(group, depth);
                const auto pick = [&](std::ptrdiff_t row) HWY_ATTR {
                    return hn::TableLookupLanes(hn::Load(d, from + row * lanes), indices);
                };
                const auto earlier = hn::RebindMask(d, hn::Lt(parents, hn::Set(di, group * lanes)));
                const auto surprise = hn::Sub(level, pick(0));
#pragma GCC unroll 2
                for (std::ptrdiff_t row = 1; row < rows; ++row) {
                    auto mean = hn::MulAdd(hn::Set(d, feedback[row]), surprise, pick(row));
                    if constexpr (decltype(blend)::value)
                        mean = hn::IfThenElse(earlier, hn::Load(d, out + row * lanes), mean);
                    hn::Store(mean, d, out + row * lanes);
                }
            };
            inherit(first_group, std::false_type());
            for (int group = first_group + 1; group <= last_group; ++group)
                inherit(group, std::true_type());
        }
        std::swap(d_means, d_spare_means);
        d_parents = d_alive;
    }

    const search_tree& d_tree;
    beam& d_state;
    float* d_metrics;
    float* d_means; ///< [group][depth][lane]
    float* d_spare_means;
    std::ptrdiff_t d_group_step;
    int d_parents = 1;
    float* d_child_metrics = nullptr;
    std::int32_t* d_child_names = nullptr;
    int d_alive = 1;
    int d_slots = 0;
    int d_children = 0;
};

search_result search_beam(const search_tree& tree, const float* means, beam& state, float* levels)
{
    return beam_search(tree, state).run(means, levels);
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
