// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/path_weights.h"

#include "kernels/targets.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/path_weights.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

#include "kernels/denoiser-inl.h"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::ScalableTag<float> d;
constexpr int lanes = static_cast<int>(hn::MaxLanes(d));

HWY_INLINE floats likelihood(floats metric)
{
    return exp2_negative(
        hn::Min(hn::Mul(metric, hn::Set(d, static_cast<float>(-M_LOG2E / 2))), hn::Zero(d)));
}

/// A level that its prior all but forbids can be this much likelier, as a metric, than the best
/// path.
constexpr float surprising = 40;

void weigh_gaussian(const axes& alphabet,
                    const float* estimates,
                    const float* precisions,
                    matrix<float>& weights)
{
    for (int axis = 0; axis < alphabet.count; axis += lanes) {
        const auto top = hn::LoadU(d, alphabet.top.data() + axis);
        const auto used = hn::FirstN(d, alphabet.count - axis);
        const auto estimate = hn::IfThenElseZero(used, hn::LoadU(d, estimates + axis));
        const auto precision = hn::IfThenElseZero(used, hn::LoadU(d, precisions + axis));
        const auto nearest = nearest_level(estimate, top);
        const auto mirror = hn::Sub(hn::Add(estimate, estimate), nearest);
        auto level = hn::Neg(top);
        for (int position = 0; position < weights.rows(); ++position) {
            const auto excess = hn::Mul(hn::Sub(level, nearest), hn::Sub(level, mirror));
            hn::Store(likelihood(hn::Mul(excess, precision)), d, weights[position] + axis);
            level = hn::Add(level, hn::Set(d, 2.0F));
        }
    }
}

void sum_selected(const matrix<float>& weights, const matrix<float>& selects, matrix<float>& sums)
{
    const std::ptrdiff_t block = weights.rows();
    for (int row = 0; row < sums.rows(); ++row)
        for (int column = 0; column < sums.stride(); column += lanes) {
            auto sum = hn::Zero(d);
            for (int i = 0; i < block; ++i)
                sum = hn::MulAdd(hn::Load(d, weights[i] + column),
                                 hn::Load(d, selects[row * block + i] + column),
                                 sum);
            hn::Store(sum, d, sums[row] + column);
        }
}

void to_logarithms(float* values, int count, float limit)
{
    for (int i = 0; i < count; i += lanes) {
        const auto value = hn::LoadU(d, values + i);
        const auto clipped = hn::Min(hn::Max(value, hn::Set(d, 1 / limit)), hn::Set(d, limit));
        hn::StoreU(hn::IfThenZeroElse(hn::IsNaN(value), hn::Log(d, clipped)), d, values + i);
    }
}

void weigh_levels(const search_tree& tree,
                  const beam& searched,
                  float reference,
                  const matrix<float>* own_costs,
                  path_weights& result)
{
    const hn::RebindToSigned<decltype(d)> di;
    result.by_level.resize(tree.depth, 16);
    result.dropped.resize(tree.depth);
    result.by_path.resize(2, searched.width);
    float* paths = result.by_path[0];
    float* parents = result.by_path[1];
    for (int i = 0; i < searched.records.back().alive; i += lanes)
        hn::Store(likelihood(hn::Sub(hn::Load(d, searched.paths[0] + i), hn::Set(d, reference))),
                  d,
                  paths + i);

    for (int depth = tree.depth - 1; depth >= 0; --depth) {
        const beam::depth_record& record = searched.records[depth];
        const int parent_count = depth > 0 ? searched.records[depth - 1].alive : 1;
        const int window = record.slots / round_up(parent_count, lanes);
        const int levels = static_cast<int>(tree.top[depth]) + 1;
        const auto offset = hn::Set(d, result.handicap[depth] - reference);
        const float* children = searched.children[depth];
        const std::int32_t* names = searched.child_names[depth];

        auto lost = hn::Zero(d);
        floats sums[16];
        for (int position = 0; position < levels; ++position)
            sums[position] = hn::Zero(d);
        for (int first = 0; first < parent_count; first += lanes) {
            auto below_parent = hn::Zero(d);
            for (int child = 0; child < window; ++child, children += lanes, names += lanes) {
                const auto metric = hn::Load(d, children);
                const auto dropped = hn::And(hn::Gt(metric, hn::Set(d, record.limit)),
                                             hn::FirstN(d, parent_count - first));
                const auto weight =
                    hn::IfThenElseZero(dropped, likelihood(hn::Add(metric, offset)));
                below_parent = hn::Add(below_parent, weight);
                if (own_costs != nullptr) { // then the window holds all levels
                    const auto own = hn::Add(
                        hn::Sub(metric, hn::Set(d, (*own_costs)[depth][child] - surprising)),
                        offset);
                    sums[child] =
                        hn::Add(sums[child], hn::IfThenElseZero(dropped, likelihood(own)));
                    continue;
                }
                const auto positions = hn::And(hn::Load(di, names), hn::Set(di, 15));
                for (int position = child; position <= child + levels - window; ++position)
                    sums[position] = hn::Add(
                        sums[position],
                        hn::IfThenElseZero(
                            hn::RebindMask(d, hn::Eq(positions, hn::Set(di, position))), weight));
            }
            hn::Store(below_parent, d, parents + first);
            lost = hn::Add(lost, below_parent);
        }
        result.dropped[depth] = hn::GetLane(hn::SumOfLanes(d, lost));

        const std::int32_t* kept = searched.history[depth];
        for (int path = 0; path < record.alive; ++path)
            parents[kept[path] >> 4] += paths[path];
        for (int position = 0; position < levels; ++position) {
            auto below = hn::Zero(d);
            for (int first = 0; first < record.alive; first += lanes) {
                const auto here = hn::Eq(hn::And(hn::Load(di, kept + first), hn::Set(di, 15)),
                                         hn::Set(di, position));
                below = hn::Add(below,
                                hn::IfThenElseZero(hn::And(hn::RebindMask(d, here),
                                                           hn::FirstN(d, record.alive - first)),
                                                   hn::Load(d, paths + first)));
            }
            if (own_costs != nullptr) {
                const float cost = std::min((*own_costs)[depth][position], 2 * surprising);
                below = hn::Mul(below, hn::Set(d, std::exp(cost / 2)));
                sums[position] = hn::Mul(sums[position], hn::Set(d, std::exp(surprising / 2)));
            }
            result.by_level[depth][position] =
                hn::GetLane(hn::SumOfLanes(d, hn::Add(below, sums[position])));
        }
        std::swap(paths, parents);
    }
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(weigh_levels);
HWY_EXPORT(weigh_gaussian);
HWY_EXPORT(sum_selected);
HWY_EXPORT(to_logarithms);

void weigh_levels(const search_tree& tree,
                  const beam& searched,
                  float reference,
                  const matrix<float>* own_costs,
                  path_weights& result)
{
    HWY_DYNAMIC_DISPATCH(weigh_levels)(tree, searched, reference, own_costs, result);
}

void weigh_gaussian(const axes& alphabet,
                    const float* estimates,
                    const float* precisions,
                    matrix<float>& weights)
{
    HWY_DYNAMIC_DISPATCH(weigh_gaussian)(alphabet, estimates, precisions, weights);
}

void sum_selected(const matrix<float>& weights, const matrix<float>& selects, matrix<float>& sums)
{
    HWY_DYNAMIC_DISPATCH(sum_selected)(weights, selects, sums);
}

void to_logarithms(float* padded_values, int count, float limit)
{
    HWY_DYNAMIC_DISPATCH(to_logarithms)(padded_values, count, limit);
}

} // namespace gr::langevin::kernels
#endif
