// SPDX-License-Identifier: GPL-3.0-or-later

// Highway includes this once per target.
#if defined(LANGEVIN_WIDTH_CUT_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef LANGEVIN_WIDTH_CUT_INL
#undef LANGEVIN_WIDTH_CUT_INL
#else
#define LANGEVIN_WIDTH_CUT_INL
#endif

#include "kernels/path_lanes-inl.h"

#include <hwy/highway.h>

#include <algorithm>
#include <cmath>
#include <cstdint>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// Finds the metric that separates the best `width` children of a beam from the rest.
struct width_cut {
    const float* children;
    int slots;
    int width;
    int slack;          ///< so many fewer will do
    std::int32_t* keys; ///< scratch, a byte for each slot in whole vectors

    /// The highest limit, up to `high`, that leaves no more paths than the width: a search for
    /// the threshold is much cheaper than a sort.
    HWY_INLINE float limit(float low, float high) const
    {
        int high_count = count_within(high);
        if (high_count <= width)
            return high;
        int low_count = 1;
        float middle = guess_limit(low, high);
        for (int attempt = 1; attempt <= 32; ++attempt) {
            const int count = count_within(middle);
            if (HWY_LIKELY(count <= width && count >= width - slack))
                return middle;
            (count < width ? low : high) = middle;
            (count < width ? low_count : high_count) = count;
            // Counts grow about as the square of the limit; halving guards the cases that do not.
            const float aim =
                std::sqrt(static_cast<float>(width) + 0.5F - 0.5F * static_cast<float>(slack));
            const float low_root = std::sqrt(static_cast<float>(low_count));
            const float share =
                attempt % 4 == 3
                    ? 0.5F
                    : (aim - low_root) / (std::sqrt(static_cast<float>(high_count)) - low_root);
            middle = low + (high - low) * share;
        }
        return low;
    }

    HWY_INLINE int count_within(float limit) const
    {
        std::size_t count = 0;
        for (int i = 0; i < slots; i += lanes)
            count += hn::CountTrue(d, hn::Le(hn::Load(d, children + i), hn::Set(d, limit)));
        return static_cast<int>(count);
    }

    /// A limit that nearly fills the width, to a 64th of the range. Counting bytes, four ways at
    /// a time, it takes no branch that could be mispredicted.
    HWY_INLINE float guess_limit(float low, float high) const
    {
#if HWY_TARGET == HWY_SCALAR
        return (low + high) / 2;
#else
        constexpr int cells = 64;
        const hn::Repartition<std::int8_t, decltype(di)> bytes;
        const auto scale = hn::Set(d, cells / (high - low));
        const auto cell_of = [&](int slot) HWY_ATTR {
            const auto above = hn::Sub(hn::Load(d, children + slot), hn::Set(d, low));
            const auto cell =
                hn::Min(hn::MulAdd(above, scale, hn::Set(d, rounder)), hn::Set(d, rounder + cells));
            return hn::And(hn::BitCast(di, cell), hn::Set(di, 255));
        };
        int used = 0;
        for (int slot = 0; slot < slots; used += lanes) {
            auto packed = hn::Set(di, cells * 0x01010101);
            for (const int end = std::min(slots, slot + 4 * lanes); slot < end; slot += lanes)
                packed = hn::Or(hn::ShiftLeft<8>(packed), cell_of(slot));
            hn::Store(packed, di, keys + used);
        }
        int taken = 0; // so many cells fit
        for (int step = cells / 4; step > 0; step /= 4) {
            std::size_t counts[3] = {};
            for (int i = 0; i < used; i += lanes)
                for (int way = 0; way < 3; ++way)
                    counts[way] += hn::CountTrue(
                        bytes,
                        hn::Lt(hn::BitCast(bytes, hn::Load(di, keys + i)),
                               hn::Set(bytes, static_cast<std::int8_t>(taken + (way + 1) * step))));
            for (const std::size_t count : counts)
                taken += step * static_cast<int>(static_cast<int>(count) <= width);
        }
        return low + (high - low) / cells * std::max(0.0F, static_cast<float>(taken) - 0.51F);
#endif
    }
};

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
