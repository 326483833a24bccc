// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/rescale.h"

#include "kernels/targets.h"

#include <algorithm>
#include <cstdint>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/rescale.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

float largest_magnitude(const float* values, int count)
{
    // As integers, magnitudes keep their order and NaN ranks above infinity.
    const hn::ScalableTag<float> d;
    const hn::RebindToSigned<decltype(d)> di;
    const int lanes = static_cast<int>(hn::Lanes(d));
    auto largest = hn::Zero(di);
    int i = 0;
    for (; i + lanes <= count; i += lanes)
        largest = hn::Max(largest, hn::BitCast(di, hn::Abs(hn::LoadU(d, values + i))));
    for (; i < count; ++i)
        largest = hn::Max(largest, hn::BitCast(di, hn::Abs(hn::Set(d, values[i]))));
    return hn::GetLane(hn::BitCast(d, hn::MaxOfLanes(di, largest)));
}

float rescale(const float* values, int count, float scale, float* out)
{
    const hn::ScalableTag<float> d;
    const int lanes = static_cast<int>(hn::Lanes(d));
    auto energies = hn::Zero(d);
    int i = 0;
    for (; i + lanes <= count; i += lanes) {
        const auto scaled = hn::Mul(hn::LoadU(d, values + i), hn::Set(d, scale));
        hn::Store(scaled, d, out + i);
        energies = hn::MulAdd(scaled, scaled, energies);
    }
    float energy = hn::GetLane(hn::SumOfLanes(d, energies));
    for (; i < count; ++i) {
        out[i] = values[i] * scale;
        energy += out[i] * out[i];
    }
    return energy;
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(largest_magnitude);
HWY_EXPORT(rescale);

float largest_magnitude(const float* values, int count)
{
    return HWY_DYNAMIC_DISPATCH(largest_magnitude)(values, count);
}

float rescale(const float* values, int count, float scale, float* out)
{
    return HWY_DYNAMIC_DISPATCH(rescale)(values, count, scale, out);
}

} // namespace gr::langevin::kernels
#endif
