// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/level_posteriors.h"

#include "kernels/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/level_posteriors.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

void level_posteriors(level_batch& batch, int count, int highest_top)
{
    const hn::ScalableTag<float> d;
    const auto negligible = hn::Set(d, -30); // also keeps clear of slow denormal numbers
    for (int i = 0; i < count; i += static_cast<int>(hn::Lanes(d))) {
        const auto seen = hn::Load(d, &batch.seen[i]);
        const auto sharpness = hn::Load(d, &batch.sharpness[i]);
        const auto top = hn::Load(d, &batch.top[i]);
        // Moments about the nearest level lose nothing to cancellation.
        const auto nearest = hn::Min(hn::Max(hn::Round(seen), hn::Zero(d)), top);
        const auto miss = hn::Sub(seen, nearest);
        auto weight = hn::Zero(d);
        auto first = weight;
        auto second = weight;
        for (int index = 0; index <= highest_top; ++index) {
            const auto level = hn::Set(d, static_cast<float>(index));
            const auto step = hn::Sub(level, nearest);
            const auto exponent =
                hn::Mul(hn::Mul(step, sharpness), hn::Sub(hn::Add(miss, miss), step));
            const auto likelihood =
                hn::IfThenElseZero(hn::Le(level, top), hn::Exp(d, hn::Max(exponent, negligible)));
            weight = hn::Add(weight, likelihood);
            first = hn::MulAdd(likelihood, step, first);
            second = hn::MulAdd(likelihood, hn::Mul(step, step), second);
        }
        const auto shift = hn::Div(first, weight);
        hn::Store(hn::Add(nearest, shift), d, &batch.mean[i]);
        hn::Store(hn::NegMulAdd(shift, shift, hn::Div(second, weight)), d, &batch.variance[i]);
    }
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(level_posteriors);

void level_posteriors(level_batch& batch, int count, int highest_top)
{
    HWY_DYNAMIC_DISPATCH(level_posteriors)(batch, count, highest_top);
}

} // namespace gr::langevin::kernels
#endif
