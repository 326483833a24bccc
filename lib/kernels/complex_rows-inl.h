// SPDX-License-Identifier: GPL-3.0-or-later

// Highway includes this once per target.
#if defined(LANGEVIN_COMPLEX_ROWS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef LANGEVIN_COMPLEX_ROWS_INL
#undef LANGEVIN_COMPLEX_ROWS_INL
#else
#define LANGEVIN_COMPLEX_ROWS_INL
#endif

#include "kernels/matrix.h"

#include <hwy/highway.h>

#include <cstddef>

// Arithmetic on aligned rows in which real and imaginary parts alternate.

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

template <typename T>
using lanes_of = hn::Vec<hn::ScalableTag<T>>;

template <typename T>
constexpr int lane_count = static_cast<int>(hn::MaxLanes(hn::ScalableTag<T>()));

/// 1 on real parts and -1 on imaginary ones.
template <typename T>
HWY_INLINE lanes_of<T> conjugator(int column)
{
    HWY_ALIGN static constexpr T signs[row_alignment] = { 1, -1, 1, -1, 1, -1, 1, -1,
                                                          1, -1, 1, -1, 1, -1, 1, -1 };
    return hn::Load(hn::ScalableTag<T>(), signs + (lane_count<T> == 1 ? column % 2 : 0));
}

/// The vector at `column`, with real and imaginary parts exchanged.
template <typename T>
HWY_INLINE lanes_of<T> load_swapped(const T* row, int column)
{
    const hn::ScalableTag<T> d;
#if HWY_TARGET == HWY_SCALAR
    return hn::Set(d, row[column ^ 1]);
#else
    return hn::Reverse2(d, hn::Load(d, row + column));
#endif
}

/// The vector at `column`, times j.
template <typename T>
HWY_INLINE lanes_of<T> load_turned(const T* row, int column)
{
    return hn::Mul(load_swapped(row, column), hn::Neg(conjugator<T>(column)));
}

/// The lanes at `column` that lie from `first` to before `first + count`.
template <typename T>
HWY_INLINE auto columns_within(int column, int first, int count)
{
    const hn::ScalableTag<T> d;
    const T middle = static_cast<T>(2 * (first - column) + count - 1) / 2;
    return hn::Lt(hn::Abs(hn::Sub(hn::Iota(d, 0), hn::Set(d, middle))), hn::Set(d, T(count) / 2));
}

enum class conjugate { neither, left, right };

/// Operands of A B. Steps count real numbers. B may be read up to a vector past `columns`.
template <typename T>
struct complex_rows {
    const T* a;
    std::ptrdiff_t a_row_step;
    std::ptrdiff_t a_depth_step;
    const T* b;
    std::ptrdiff_t b_row_step;
    int depth;
};

/// One register tile of A B, handed to `finish(row, column, vector)`.
template <conjugate Side, int Rows, int Vectors, typename T, typename Finish>
HWY_INLINE void complex_tile(const complex_rows<T>& p, int row, int column, const Finish& finish)
{
    const hn::ScalableTag<T> d;
    constexpr int lanes = lane_count<T>;
    lanes_of<T> by_real[Rows * Vectors];
    lanes_of<T> by_imag[Rows * Vectors];
    for (int i = 0; i < Rows * Vectors; ++i)
        by_real[i] = by_imag[i] = hn::Zero(d);
    const T* a = p.a + row * p.a_row_step;
    const T* b = p.b + column;
    for (int k = 0; k < p.depth; ++k, a += p.a_depth_step, b += p.b_row_step) {
        lanes_of<T> right[Vectors];
        for (int v = 0; v < Vectors; ++v)
            right[v] = hn::LoadU(d, b + std::ptrdiff_t{ v } * lanes);
        for (int r = 0; r < Rows; ++r) {
            const auto real = hn::Set(d, a[r * p.a_row_step]);
            const auto imag = hn::Set(d, a[r * p.a_row_step + 1]);
            for (int v = 0; v < Vectors; ++v) {
                by_real[r * Vectors + v] = hn::MulAdd(real, right[v], by_real[r * Vectors + v]);
                by_imag[r * Vectors + v] = hn::MulAdd(imag, right[v], by_imag[r * Vectors + v]);
            }
        }
    }
    // Unless unrolled, this loop would force the sums out of their registers.
#pragma GCC unroll 16
    for (int i = 0; i < Rows * Vectors; ++i) {
#if HWY_TARGET == HWY_SCALAR
        const auto swapped = by_imag[i ^ 1];
#else
        const auto swapped = hn::Reverse2(d, by_imag[i]);
#endif
        const auto signs = conjugator<T>(i);
        finish(row + i / Vectors,
               column + i % Vectors * lanes,
               Side == conjugate::neither ? hn::NegMulAdd(swapped, signs, by_real[i])
               : Side == conjugate::left  ? hn::MulAdd(swapped, signs, by_real[i])
                                          : hn::MulAdd(by_real[i], signs, swapped));
    }
}

/// `Rows` rows of A B from `column` to `end`, a multiple of row_alignment.
template <conjugate Side, int Rows, typename T, typename Finish>
HWY_INLINE void
complex_strip(const complex_rows<T>& p, int row, int column, int end, const Finish& finish)
{
    constexpr int lanes = lane_count<T>;
    if constexpr (Rows == 1)
        for (; column + 4 * lanes <= end; column += 4 * lanes)
            complex_tile<Side, Rows, 4>(p, row, column, finish);
    for (; column + 2 * lanes <= end; column += 2 * lanes)
        complex_tile<Side, Rows, 2>(p, row, column, finish);
    if constexpr (lanes >= row_alignment)
        if (column < end)
            complex_tile<Side, Rows, 1>(p, row, column, finish);
}

/// out = scale A B, with `columns` real numbers to a row and padding of zero. If `hermitian`, the
/// tiles below the diagonal are mirrored instead of computed.
template <conjugate Side, typename T>
HWY_NOINLINE void complex_multiply(
    const complex_rows<T>& operands, int columns, T scale, bool hermitian, matrix<T>& out)
{
    const hn::ScalableTag<T> d;
    constexpr int tile_rows = (HWY_ARCH_X86 ? HWY_TARGET <= HWY_AVX3 : true) ? 4 : 2;
    constexpr int span = std::max(row_alignment, 2 * lane_count<T>);
    const complex_rows<T> p = operands;
    T* const first = out[0];
    const std::ptrdiff_t stride = out.stride();
    const auto store = [=](int row, int column, lanes_of<T> value) HWY_ATTR {
        value = hn::Mul(value, hn::Set(d, scale));
        if (column + lane_count<T> > columns)
            value = hn::IfThenElseZero(columns_within<T>(column, 0, columns), value);
        hn::Store(value, d, first + row * stride + column);
    };
    const auto start = [=](int row) { return hermitian ? 2 * row / span * span : 0; };
    int row = 0;
    for (; row + tile_rows <= out.rows(); row += tile_rows)
        complex_strip<Side, tile_rows>(p, row, start(row), out.stride(), store);
    for (; row < out.rows(); ++row)
        complex_strip<Side, 1>(p, row, start(row), out.stride(), store);
    for (std::ptrdiff_t i = span / 2; hermitian && i < out.rows(); ++i)
        for (std::ptrdiff_t j = 0, end = start(static_cast<int>(i)) / 2; j < end; ++j) {
            first[i * stride + 2 * j] = first[j * stride + 2 * i];
            first[i * stride + 2 * j + 1] = -first[j * stride + 2 * i + 1];
        }
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
