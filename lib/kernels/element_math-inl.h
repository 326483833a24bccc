// SPDX-License-Identifier: GPL-3.0-or-later
// Reads an element_state, a vector of lanes at a time.
#if defined(LANGEVIN_ELEMENT_MATH_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef LANGEVIN_ELEMENT_MATH_INL_H
#undef LANGEVIN_ELEMENT_MATH_INL_H
#else
#define LANGEVIN_ELEMENT_MATH_INL_H
#endif

#include "kernels/element_state.h"
#include "kernels/lane_math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {

/// Keeps divisions finite where nothing is sent or received.
inline constexpr float tiny = 1e-12F;

HWY_INLINE complex_vector operator+(complex_vector a, complex_vector b)
{
    return { a.re + b.re, a.im + b.im };
}
HWY_INLINE complex_vector operator-(complex_vector a, complex_vector b)
{
    return { a.re - b.re, a.im - b.im };
}
HWY_INLINE complex_vector operator*(complex_vector a, complex_vector b)
{
    return { hn::NegMulAdd(a.im, b.im, a.re * b.re), hn::MulAdd(a.im, b.re, a.re * b.im) };
}
HWY_INLINE complex_vector either(lane_mask mask, complex_vector a, complex_vector b)
{
    return { hn::IfThenElse(mask, a.re, b.re), hn::IfThenElse(mask, a.im, b.im) };
}
HWY_INLINE complex_vector only(lane_mask mask, complex_vector a)
{
    return { hn::IfThenElseZero(mask, a.re), hn::IfThenElseZero(mask, a.im) };
}
HWY_INLINE lane_vector load(const real_lanes& values, int lane) { return load(values.at + lane); }
HWY_INLINE float total(lane_vector x) { return hn::GetLane(hn::SumOfLanes(lane_tag(), x)); }
HWY_INLINE std::complex<float> total(complex_vector x) { return { total(x.re), total(x.im) }; }

/// Where a user's values for some lanes stand in every array of the state.
struct place {
    std::size_t index;
    int lane;

    template <typename T>
    HWY_INLINE auto of(const tiled<T>& values) const
    {
        return load(values[index], lane);
    }
    HWY_INLINE void put(complex_vector value, tiled<complex_lanes>& to) const
    {
        store(value, to[index], lane);
    }
    HWY_INLINE void put(lane_vector value, tiled<real_lanes>& to) const
    {
        store(value, to[index].at + lane);
    }
    HWY_INLINE lane_mask has_data(const element_state& state) const
    {
        HWY_ALIGN static constexpr std::int32_t bits[lane_count] = {
            1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, 32768
        };
        const integer_tag di;
        return hn::RebindMask(
            lane_tag(), hn::TestBit(hn::Set(di, state.data[index]), hn::Load(di, bits + lane)));
    }
    HWY_INLINE lane_mask sends(const element_state& state) const
    {
        return hn::Or(has_data(state), power(of(state.known)) > all(0));
    }
    HWY_INLINE complex_vector bent(complex_vector x, const element_state& state) const
    {
        return state.is_bent ? x + of(state.bend) : x;
    }
};

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
