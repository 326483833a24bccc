// SPDX-License-Identifier: GPL-3.0-or-later

// Highway includes this once per target.
#if defined(LANGEVIN_RANDOM_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef LANGEVIN_RANDOM_INL
#undef LANGEVIN_RANDOM_INL
#else
#define LANGEVIN_RANDOM_INL
#endif

#include "kernels/matrix.h"
#include "kernels/seeds.h"

#include <hwy/highway.h>

#include <cstdint>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// One xorshift32 generator per lane.
class random_lanes
{
public:
    using tag = hn::ScalableTag<float>;

    HWY_INLINE explicit random_lanes(std::uint64_t seed)
    {
        HWY_ALIGN std::uint32_t words[row_alignment];
        for (auto& word : words)
            word = static_cast<std::uint32_t>(next_random(seed)) | 1U; // zero is a fixed point
        d_state = hn::Load(bits_tag(), words);
    }

    /// Uniform on [-1, 1].
    HWY_INLINE hn::Vec<tag> uniform()
    {
        return hn::Mul(to_float(next()), hn::Set(tag(), 1.0F / 2147483648.0F));
    }

    /// Zero mean and unit variance. The sum of four bytes is Gaussian enough for the dynamic.
    HWY_INLINE hn::Vec<tag> normal()
    {
        const auto bits = next();
        const auto even_bytes = hn::Set(bits_tag(), 0x00ff00ffU);
        const auto pairs =
            hn::Add(hn::And(bits, even_bytes), hn::And(hn::ShiftRight<8>(bits), even_bytes));
        const auto sum = hn::ShiftRight<16>(hn::Add(pairs, hn::ShiftLeft<16>(pairs)));
        constexpr float mean = 510.0F;
        constexpr float deviation = 147.80054F;
        return hn::MulSub(
            to_float(sum), hn::Set(tag(), 1.0F / deviation), hn::Set(tag(), mean / deviation));
    }

private:
    using bits_tag = hn::RebindToUnsigned<tag>;

    HWY_INLINE hn::Vec<bits_tag> next()
    {
        d_state = hn::Xor(d_state, hn::ShiftLeft<13>(d_state));
        d_state = hn::Xor(d_state, hn::ShiftRight<17>(d_state));
        d_state = hn::Xor(d_state, hn::ShiftLeft<5>(d_state));
        return d_state;
    }

    static HWY_INLINE hn::Vec<tag> to_float(hn::Vec<bits_tag> bits)
    {
        return hn::ConvertTo(tag(), hn::BitCast(hn::RebindToSigned<tag>(), bits));
    }

    hn::Vec<bits_tag> d_state;
};

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
