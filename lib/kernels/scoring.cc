// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/scoring.h"

#include "kernels/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/scoring.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

#include "kernels/denoiser-inl.h"
#include "kernels/matmul-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::ScalableTag<float> d;
constexpr int lanes = static_cast<int>(hn::MaxLanes(d));

void slice_and_score(const axes& alphabet,
                     const matrix<float>& precision,
                     const float* mean,
                     const float* inverse_prior,
                     const matrix<float>& points,
                     scored_points& result)
{
    const int rows = points.rows();
    const int columns = points.stride();
    result.levels.resize(rows, columns);
    result.metrics.resize(rows);
    result.offsets.resize(rows, columns);
    result.sums.resize(rows, columns);
    for (int row = 0; row < rows; ++row)
        for (int column = 0; column < columns; column += lanes) {
            const auto level = nearest_level(hn::Load(d, points[row] + column),
                                             hn::LoadU(d, alphabet.top.data() + column));
            hn::Store(level, d, result.levels[row] + column);
            hn::Store(hn::Sub(level, hn::Load(d, mean + column)), d, result.offsets[row] + column);
        }
    multiply_into(product_of(result.offsets, precision, rows, alphabet.count), result.sums);
    for (int row = 0; row < rows; ++row) {
        auto metric = hn::Zero(d);
        for (int column = 0; column < columns; column += lanes) {
            const auto level = hn::Load(d, result.levels[row] + column);
            metric = hn::MulAdd(hn::Load(d, result.sums[row] + column),
                                hn::Load(d, result.offsets[row] + column),
                                metric);
            metric =
                hn::NegMulAdd(hn::Mul(level, level), hn::LoadU(d, inverse_prior + column), metric);
        }
        result.metrics[row] = hn::GetLane(hn::SumOfLanes(d, metric));
    }
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(slice_and_score);

void slice_and_score(const axes& alphabet,
                     const matrix<float>& precision,
                     const float* mean,
                     const float* inverse_prior,
                     const matrix<float>& points,
                     scored_points& result)
{
    HWY_DYNAMIC_DISPATCH(slice_and_score)(alphabet, precision, mean, inverse_prior, points, result);
}

} // namespace gr::langevin::kernels
#endif
