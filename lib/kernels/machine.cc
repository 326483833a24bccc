// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/machine.h"

#include "kernels/targets.h"

#include <gnuradio/langevin/detector.h>

#include <stdexcept>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/machine.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

std::int64_t active_target() { return HWY_TARGET; }

std::int64_t run_multiply_adds(std::int64_t repeats)
{
    constexpr int chains = HWY_ARCH_X86 ? 12 : 24; // covers the latency of every pipe
    const hn::ScalableTag<float> d;
    volatile float opaque = 0.5F;
    const auto half = hn::Set(d, opaque);
    hn::Vec<decltype(d)> sums[chains];
    for (auto& sum : sums)
        sum = hn::Set(d, opaque);
    for (std::int64_t i = 0; i < repeats; ++i)
#pragma GCC unroll 24
        for (auto& sum : sums)
            sum = hn::MulAdd(sum, half, half);
    auto total = hn::Zero(d);
    for (const auto& sum : sums)
        total = hn::Add(total, sum);
    opaque = hn::GetLane(hn::SumOfLanes(d, total));
    return repeats * chains * static_cast<std::int64_t>(hn::Lanes(d));
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(active_target);
HWY_EXPORT(run_multiply_adds);

namespace {

std::string target_name(std::int64_t target)
{
    return target == HWY_AVX3 ? "AVX-512" : hwy::TargetName(target);
}

const std::vector<std::int64_t>& usable_targets()
{
    static const std::vector<std::int64_t> targets = hwy::SupportedAndGeneratedTargets();
    return targets;
}

} // namespace

std::vector<std::string> simd_targets()
{
    std::vector<std::string> names;
    for (const std::int64_t target : usable_targets())
        names.push_back(target_name(target));
    return names;
}

void select_simd_target(const std::string& name)
{
    for (const std::int64_t target : usable_targets())
        if (name.empty() || name == target_name(target)) {
            hwy::SetSupportedTargetsForTest(name.empty() ? 0 : target);
            return;
        }
    throw std::invalid_argument("this machine has no SIMD target '" + name + "'");
}

std::int64_t run_multiply_adds(std::int64_t repeats)
{
    return HWY_DYNAMIC_DISPATCH(run_multiply_adds)(repeats);
}

std::string active_target_name() { return target_name(HWY_DYNAMIC_DISPATCH(active_target)()); }

} // namespace gr::langevin::kernels

std::string gr::langevin::simd_target() { return kernels::active_target_name(); }
#endif
