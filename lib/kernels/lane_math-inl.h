// SPDX-License-Identifier: GPL-3.0-or-later
// Arithmetic on one problem in each lane.
#if defined(LANGEVIN_LANE_MATH_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef LANGEVIN_LANE_MATH_INL_H
#undef LANGEVIN_LANE_MATH_INL_H
#else
#define LANGEVIN_LANE_MATH_INL_H
#endif

#include "kernels/lanes.h"

#include <hwy/highway.h>

#include <cstdint>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using lane_tag = hn::CappedTag<float, lane_count>;
using lane_vector = hn::Vec<lane_tag>;
using lane_mask = hn::Mask<lane_tag>;
using integer_tag = hn::RebindToSigned<lane_tag>;
using integer_vector = hn::Vec<integer_tag>;
/// So many of the `lane_count` problems fit in a vector.
inline constexpr int lane_width = hn::MaxLanes(lane_tag());

HWY_INLINE lane_vector all(float value) { return hn::Set(lane_tag(), value); }
HWY_INLINE lane_vector load(const float* values) { return hn::Load(lane_tag(), values); }
HWY_INLINE void store(lane_vector value, float* to) { hn::Store(value, lane_tag(), to); }
HWY_INLINE bool any(lane_mask mask) { return !hn::AllFalse(lane_tag(), mask); }
HWY_INLINE integer_vector to_integer(lane_vector x) { return hn::ConvertTo(integer_tag(), x); }

/// `x` held from 0 to `top`. NaN becomes 0.
HWY_INLINE lane_vector within(lane_vector x, lane_vector top)
{
    return hn::IfThenElseZero(x > all(0), hn::Min(x, top));
}

/// e^-x to 5e-6, for x from -80 on. It stops falling at `most`, short of the denormal numbers.
HWY_INLINE lane_vector decay(lane_vector x, float most = 80)
{
    const integer_tag di;
    const lane_vector rounder = all(12582912); // leaves the nearest integer in the lowest bits
    x = hn::Min(x, all(most));
    const lane_vector whole = hn::MulAdd(x, all(-1.44269504F), rounder);
    const lane_vector rest = hn::MulAdd(x, all(-1.44269504F), rounder - whole);
    lane_vector power = hn::MulAdd(all(9.66636852e-3F), rest, all(5.59219758e-2F));
    power = hn::MulAdd(hn::MulAdd(power, rest, all(0.24022349F)), rest, all(0.69312103F));
    power = hn::MulAdd(power, rest, all(1));
    return hn::BitCast(lane_tag(),
                       hn::BitCast(di, power) + hn::ShiftLeft<23>(hn::BitCast(di, whole)));
}

/// ln(a / b) to 3e-6, for positive normal numbers.
HWY_INLINE lane_vector log_ratio(lane_vector a, lane_vector b)
{
    const integer_tag di;
    const integer_vector bits = hn::BitCast(di, a);
    const integer_vector exponent =
        hn::ShiftRight<23>(bits - hn::BitCast(di, b) + hn::Set(di, 1 << 22));
    const lane_vector near = hn::BitCast(lane_tag(), bits - hn::ShiftLeft<23>(exponent));
    const lane_vector s = (near - b) / (near + b);
    const lane_vector series =
        hn::MulAdd(hn::MulAdd(s * s, all(0.415F), all(0.6665F)), s * s, all(2));
    return hn::MulAdd(s, series, hn::ConvertTo(lane_tag(), exponent) * all(0.69314718F));
}

HWY_INLINE lane_vector logarithm(lane_vector x) { return log_ratio(x, all(1)); }

/// For each mask, the lanes that it holds.
struct packing_table {
    static constexpr int width = lane_width < 8 ? lane_width : 8;
    constexpr packing_table()
    {
        for (int bits = 0; bits < 1 << width; ++bits)
            for (int lane = 0, found = 0; lane < width; ++lane)
                if ((bits >> lane & 1) != 0)
                    at[bits][found++] = lane;
    }
    alignas(32) std::int32_t at[1 << width][width] = {};
};
inline constexpr packing_table packing;

/// Moves the lanes of a mask to the front. Without AVX-512, Highway 1.0 would copy a table of
/// 1 KB for each call.
class lane_packer
{
public:
    HWY_INLINE explicit lane_packer(lane_mask mask) : d_mask(mask)
    {
        if constexpr (uses_table) {
            std::uint8_t bits[8];
            hn::StoreMaskBits(lane_tag(), mask, bits);
            d_indices = hn::SetTableIndices(lane_tag(), packing.at[bits[0]]);
        }
    }

    HWY_INLINE int count() const { return static_cast<int>(hn::CountTrue(lane_tag(), d_mask)); }
    HWY_INLINE lane_vector operator()(lane_vector values) const
    {
        return uses_table ? hn::TableLookupLanes(values, d_indices) : hn::Compress(values, d_mask);
    }

private:
    static constexpr bool uses_table = lane_width <= 8;

    lane_mask d_mask;
    decltype(hn::IndicesFromVec(lane_tag(), integer_vector())) d_indices{};
};

struct complex_vector {
    lane_vector re;
    lane_vector im;
};

/// The lanes from `first` on.
HWY_INLINE complex_vector load(const complex_lanes& values, int first)
{
    return { load(values.re + first), load(values.im + first) };
}
HWY_INLINE void store(complex_vector value, complex_lanes& to, int first)
{
    store(value.re, to.re + first);
    store(value.im, to.im + first);
}
HWY_INLINE complex_vector conjugate(complex_vector a) { return { a.re, hn::Neg(a.im) }; }
HWY_INLINE complex_vector scaled(complex_vector a, lane_vector b) { return { a.re * b, a.im * b }; }
HWY_INLINE lane_vector power(complex_vector a) { return hn::MulAdd(a.re, a.re, a.im * a.im); }
/// sum + a b
HWY_INLINE complex_vector plus_product(complex_vector sum, complex_vector a, complex_vector b)
{
    return { hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
             hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im)) };
}
/// sum - a b
HWY_INLINE complex_vector minus_product(complex_vector sum, complex_vector a, complex_vector b)
{
    return { hn::MulAdd(a.im, b.im, hn::NegMulAdd(a.re, b.re, sum.re)),
             hn::NegMulAdd(a.im, b.re, hn::NegMulAdd(a.re, b.im, sum.im)) };
}
/// sum + a conj(b)
HWY_INLINE complex_vector plus_match(complex_vector sum, complex_vector a, complex_vector b)
{
    return { hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
             hn::NegMulAdd(a.re, b.im, hn::MulAdd(a.im, b.re, sum.im)) };
}
/// sum - a conj(b)
HWY_INLINE complex_vector minus_match(complex_vector sum, complex_vector a, complex_vector b)
{
    return { hn::NegMulAdd(a.im, b.im, hn::NegMulAdd(a.re, b.re, sum.re)),
             hn::MulAdd(a.re, b.im, hn::NegMulAdd(a.im, b.re, sum.im)) };
}

HWY_INLINE void swap_where(lane_mask mask, lane_vector& a, lane_vector& b)
{
    const lane_vector first = a;
    a = hn::IfThenElse(mask, b, first);
    b = hn::IfThenElse(mask, first, b);
}
HWY_INLINE void swap_where(lane_mask mask, complex_vector& a, complex_vector& b)
{
    swap_where(mask, a.re, b.re);
    swap_where(mask, a.im, b.im);
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
