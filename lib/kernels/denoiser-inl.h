// SPDX-License-Identifier: GPL-3.0-or-later

// Highway includes this once per target.
#if defined(LANGEVIN_DENOISER_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef LANGEVIN_DENOISER_INL
#undef LANGEVIN_DENOISER_INL
#else
#define LANGEVIN_DENOISER_INL
#endif

#include <hwy/highway.h>

#include <cstdint>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using floats = hn::Vec<hn::ScalableTag<float>>;

/// The nearest of the levels -top, -top + 2, ..., top.
HWY_INLINE floats nearest_level(floats x, floats top)
{
    const hn::ScalableTag<float> d;
    const auto half = hn::Set(d, 0.5F);
    const auto index = hn::Round(hn::MulAdd(x, half, hn::Mul(top, half)));
    const auto level = hn::MulSub(index, hn::Set(d, 2.0F), top);
    return hn::Min(hn::Max(level, hn::Neg(top)), top);
}

/// 2^x for x <= 0, to 3e-6. It stops at 2^-60, which keeps denormals out of later sums.
HWY_INLINE floats exp2_negative(floats x)
{
    const hn::ScalableTag<float> d;
    const hn::RebindToSigned<decltype(d)> di;
    x = hn::Max(x, hn::Set(d, -60.0F));
    const auto whole = hn::NearestInt(x);
    const auto fraction = hn::Sub(x, hn::ConvertTo(d, whole));
    auto power = hn::MulAdd(hn::Set(d, 9.5701019e-3F), fraction, hn::Set(d, 5.5917860e-2F));
    power = hn::MulAdd(power, fraction, hn::Set(d, 0.24024745F));
    power = hn::MulAdd(power, fraction, hn::Set(d, 0.69312181F));
    power = hn::MulAdd(power, fraction, hn::Set(d, 0.99999926F));
    return hn::BitCast(d, hn::Add(hn::BitCast(di, power), hn::ShiftLeft<23>(whole)));
}

/// E[level | x] for x = level + Gaussian noise; `sharpness` is log2(e) / (2 variance).
/// No axis may have more than `most_levels` levels.
HWY_INLINE floats posterior_mean(floats x, floats top, floats sharpness, int most_levels)
{
    const hn::ScalableTag<float> d;
    const auto nearest = nearest_level(x, top);
    auto weighted = hn::Zero(d);
    auto total = hn::Zero(d);
    auto level = hn::Neg(top);
    const auto mirror = hn::Sub(hn::Add(x, x), nearest);
    for (int i = 0; i < most_levels; ++i) {
        // (x - nearest)^2 - (x - level)^2, factored so that it is exactly 0 at the nearest.
        const auto excess = hn::Mul(hn::Sub(level, nearest), hn::Sub(mirror, level));
        const auto weight = hn::IfThenElseZero(
            hn::Le(level, top), exp2_negative(hn::Min(hn::Mul(excess, sharpness), hn::Zero(d))));
        weighted = hn::MulAdd(weight, level, weighted);
        total = hn::Add(total, weight);
        level = hn::Add(level, hn::Set(d, 2.0F));
    }
    return hn::Div(weighted, total);
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
