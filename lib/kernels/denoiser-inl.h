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
/// It weighs the nearest level and the `reach` next ones on either side.
HWY_INLINE floats posterior_mean(floats x, floats top, floats sharpness, int reach)
{
    const hn::ScalableTag<float> d;
    const auto one = hn::Set(d, 1.0F);
    const auto two = hn::Set(d, 2.0F);
    const auto nearest = nearest_level(x, top);
    const auto slope = hn::Mul(sharpness, hn::Set(d, -4.0F));
    const auto lean = hn::Sub(x, nearest);
    // Weights relative to the nearest level's. Beyond the top they are masked.
    const auto room_above = hn::Sub(top, nearest);
    const auto room_below = hn::Add(top, nearest);
    auto above = exp2_negative(hn::Min(hn::NegMulAdd(slope, lean, slope), hn::Zero(d)));
    auto below = exp2_negative(hn::Min(hn::MulAdd(slope, lean, slope), hn::Zero(d)));
    auto up = hn::IfThenElseZero(hn::Ge(room_above, two), above);
    auto down = hn::IfThenElseZero(hn::Ge(room_below, two), below);
    auto weighted = hn::Mul(hn::Sub(up, down), two);
    auto total = hn::Add(hn::Add(up, down), one);
    if (reach > 1) {
        // The ratios of successive weights fall geometrically.
        const auto decay = exp2_negative(hn::Add(slope, slope));
        const auto negligible = hn::Set(d, 1e-12F); // a floor against denormals
        auto distance = two;
        for (int i = 1; i < reach; ++i) {
            distance = hn::Add(distance, two);
            above = hn::Max(hn::Mul(above, decay), negligible);
            below = hn::Max(hn::Mul(below, decay), negligible);
            up = hn::IfThenElseZero(hn::Ge(room_above, distance),
                                    hn::Max(hn::Mul(up, above), negligible));
            down = hn::IfThenElseZero(hn::Ge(room_below, distance),
                                      hn::Max(hn::Mul(down, below), negligible));
            weighted = hn::MulAdd(hn::Sub(up, down), distance, weighted);
            total = hn::Add(total, hn::Add(up, down));
        }
    }
    return hn::Add(nearest, hn::Div(weighted, total));
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
