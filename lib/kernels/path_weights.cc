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

void to_likelihoods(matrix<float>& metrics)
{
    float* values = metrics[0];
    for (int i = 0, count = metrics.rows() * metrics.stride(); i < count; i += lanes)
        hn::Store(likelihood(hn::Load(d, values + i)), d, values + i);
}

void to_logarithms(float* values, int count)
{
    for (int i = 0; i < count; i += lanes)
        hn::StoreU(hn::Log(d, hn::LoadU(d, values + i)), d, values + i);
}

void weigh_levels(const search_tree& tree,
                  const beam& searched,
                  float reference,
                  path_weights& result)
{
    const hn::RebindToSigned<decltype(d)> di;
    result.by_level.resize(tree.depth, 16);
    result.by_level.fill(0);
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
        const auto offset = hn::Set(d, tree.handicap[depth] - reference);
        const float* children = searched.children[depth];
        const std::int32_t* names = searched.child_names[depth];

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
                const auto positions = hn::And(hn::Load(di, names), hn::Set(di, 15));
                for (int position = child; position <= child + levels - window; ++position)
                    sums[position] = hn::Add(
                        sums[position],
                        hn::IfThenElseZero(
                            hn::RebindMask(d, hn::Eq(positions, hn::Set(di, position))), weight));
            }
            hn::Store(below_parent, d, parents + first);
        }
        float* const by_level = result.by_level[depth];
        float dropped = 0;
        for (int position = 0; position < levels; ++position)
            dropped += by_level[position] = hn::GetLane(hn::SumOfLanes(d, sums[position]));
        result.dropped[depth] = dropped;

        const std::int32_t* kept = searched.history[depth];
        for (int path = 0; path < record.alive; ++path) {
            by_level[kept[path] & 15] += paths[path];
            parents[kept[path] >> 4] += paths[path];
        }
        std::swap(paths, parents);
    }
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(weigh_levels);
HWY_EXPORT(to_likelihoods);
HWY_EXPORT(to_logarithms);

void weigh_levels(const search_tree& tree,
                  const beam& searched,
                  float reference,
                  path_weights& result)
{
    HWY_DYNAMIC_DISPATCH(weigh_levels)(tree, searched, reference, result);
}

void to_likelihoods(matrix<float>& metrics) { HWY_DYNAMIC_DISPATCH(to_likelihoods)(metrics); }

void to_logarithms(float* padded_values, int count)
{
    HWY_DYNAMIC_DISPATCH(to_logarithms)(padded_values, count);
}

} // namespace gr::langevin::kernels
#endif
