// SPDX-License-Identifier: GPL-3.0-or-later

// Highway includes this once per target.
#if defined(LANGEVIN_MATMUL_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef LANGEVIN_MATMUL_INL
#undef LANGEVIN_MATMUL_INL
#else
#define LANGEVIN_MATMUL_INL
#endif

#include "kernels/matrix.h"

#include <hwy/highway.h>

#include <cstddef>
#include <cstdint>
#include <type_traits>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// Operands of A B. An int32 element holds two int16 that are consecutive along the depth.
template <typename T>
struct product {
    const T* a;
    std::ptrdiff_t a_row_step;
    std::ptrdiff_t a_depth_step;
    const T* b;
    std::ptrdiff_t b_row_step;
    int rows;
    int depth;
    int columns; ///< a multiple of row_alignment
};

/// The first `rows` rows of `a` times the first `depth` rows of `b`.
template <typename T>
HWY_INLINE product<T> product_of(const matrix<T>& a, const matrix<T>& b, int rows, int depth)
{
    return { a[0], a.stride(), 1, b[0], b.stride(), rows, depth, b.stride() };
}

/// A running sum of products.
template <typename T>
struct accumulator {
    using tag = hn::ScalableTag<T>;
    hn::Vec<tag> sum;

    // Not defaulted: GCC would compile that without NEON's target attribute, and fail.
    HWY_INLINE accumulator() {}
    HWY_INLINE void clear() { sum = hn::Zero(tag()); }
    HWY_INLINE void add(hn::Vec<tag> a, hn::Vec<tag> b) { sum = hn::MulAdd(a, b, sum); }
    HWY_INLINE hn::Vec<tag> total() const { return sum; }
};

template <>
struct accumulator<std::int32_t> {
    using tag = hn::ScalableTag<std::int32_t>;
    hn::Vec<tag> sum;
    hn::Vec<tag> spill; // x86 never uses it

    HWY_INLINE accumulator() {}
    HWY_INLINE void clear() { sum = spill = hn::Zero(tag()); }
    HWY_INLINE void add(hn::Vec<tag> a, hn::Vec<tag> b)
    {
#if HWY_TARGET == HWY_SCALAR
        const auto low = hn::Mul(hn::ShiftRight<16>(hn::ShiftLeft<16>(a)),
                                 hn::ShiftRight<16>(hn::ShiftLeft<16>(b)));
        sum = hn::Add(sum, hn::Add(low, hn::Mul(hn::ShiftRight<16>(a), hn::ShiftRight<16>(b))));
#else
        const hn::Repartition<std::int16_t, tag> halves;
        sum = hn::ReorderWidenMulAccumulate(
            tag(), hn::BitCast(halves, a), hn::BitCast(halves, b), sum, spill);
#endif
    }
    HWY_INLINE hn::Vec<tag> total() const { return hn::RearrangeToOddPlusEven(sum, spill); }
};

template <int Rows, int Vectors, typename T, typename Finish>
HWY_INLINE void multiply_tile(const product<T>& p, int row, int column, const Finish& finish)
{
    const hn::ScalableTag<T> d;
    const int lanes = static_cast<int>(hn::Lanes(d));
    accumulator<T> sums[Rows][Vectors];
    for (int r = 0; r < Rows; ++r)
        for (int v = 0; v < Vectors; ++v)
            sums[r][v].clear();

    const T* a[Rows];
    for (int r = 0; r < Rows; ++r)
        a[r] = p.a + (row + r) * p.a_row_step;
    const T* b = p.b + column;
    for (int k = 0; k < p.depth; ++k) {
        hn::Vec<decltype(d)> right[Vectors];
        for (int v = 0; v < Vectors; ++v)
            right[v] = hn::LoadU(d, b + k * p.b_row_step + std::ptrdiff_t{ v } * lanes);
        for (int r = 0; r < Rows; ++r) {
            T element; // copied, as the pairs of an int32 were stored as int16
            hwy::CopyBytes<sizeof(T)>(a[r] + k * p.a_depth_step, &element);
            const auto left = hn::Set(d, element);
            for (int v = 0; v < Vectors; ++v)
                sums[r][v].add(left, right[v]);
        }
    }
    // Unless unrolled, this loop would force the sums out of their registers.
#pragma GCC unroll 16
    for (int i = 0; i < Rows * Vectors; ++i)
        finish(row + i / Vectors,
               column + i % Vectors * lanes,
               sums[i / Vectors][i % Vectors].total());
}

template <int Vectors, typename T, typename Finish>
HWY_INLINE void multiply_columns(const product<T>& p, int column, const Finish& finish)
{
    int row = 0;
    for (; row + 4 <= p.rows; row += 4)
        multiply_tile<4, Vectors>(p, row, column, finish);
    for (; row < p.rows; ++row)
        multiply_tile<1, Vectors>(p, row, column, finish);
}

/// Computes A B in register tiles and hands each vector of it to `finish(row, column, vector)`.
/// It is fastest when the rows are a multiple of four.
template <typename T, typename Finish>
HWY_INLINE void multiply(const product<T>& p, const Finish& finish)
{
    const int lanes = static_cast<int>(hn::Lanes(hn::ScalableTag<T>()));
    constexpr bool many_registers =
        HWY_ARCH_X86 ? HWY_TARGET <= HWY_AVX3 : std::is_floating_point_v<T>;
    int column = 0;
    if constexpr (many_registers)
        for (; column + 4 * lanes <= p.columns; column += 4 * lanes)
            multiply_columns<4>(p, column, finish);
    for (; column + 2 * lanes <= p.columns; column += 2 * lanes)
        multiply_columns<2>(p, column, finish);
    if constexpr (HWY_MAX_BYTES >= row_alignment * sizeof(T))
        if (column < p.columns)
            multiply_columns<1>(p, column, finish);
}

/// Stores A B in `out`.
template <typename T>
HWY_NOINLINE void multiply_into(const product<T>& p, matrix<T>& out)
{
    const hn::ScalableTag<T> d;
    T* const first = out[0];
    const std::ptrdiff_t stride = out.stride();
    multiply(product<T>(p), [=](int row, int column, hn::Vec<decltype(d)> value) HWY_ATTR {
        hn::Store(value, d, first + row * stride + column);
    });
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
