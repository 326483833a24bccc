// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/complex_product.h"

#include "kernels/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/complex_product.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// `Vectors` vectors of rows by `Columns` columns. `part` counts real and imaginary parts down a
/// column.
template <int Vectors, int Columns, class D, typename T>
HWY_INLINE void tile(D d, const complex_product<T>& p, std::ptrdiff_t part, std::ptrdiff_t column)
{
    constexpr std::ptrdiff_t lanes = hn::MaxLanes(D());
    hn::Vec<D> by_real[Columns][Vectors];
    hn::Vec<D> by_imag[Columns][Vectors];
    for (int j = 0; j < Columns; ++j)
        for (int v = 0; v < Vectors; ++v)
            by_real[j][v] = by_imag[j][v] = hn::Zero(d);
    const T* a = reinterpret_cast<const T*>(p.a) + part;
    const T* b = reinterpret_cast<const T*>(p.b + column * p.b_column_step);
    for (std::ptrdiff_t k = 0; k < p.depth; ++k, a += 2 * p.a_stride, b += 2 * p.b_row_step) {
        hn::Vec<D> values[Vectors];
        hn::Vec<D> partners[Vectors];
        for (int v = 0; v < Vectors; ++v) {
            partners[v] = values[v] = hn::LoadU(d, a + v * lanes);
#if HWY_TARGET == HWY_SCALAR
            partners[v] = hn::LoadU(d, part % 2 == 0 ? a + 1 : a - 1);
#endif
        }
        for (int j = 0; j < Columns; ++j) {
            const T* factor = b + 2 * j * p.b_column_step;
            for (int v = 0; v < Vectors; ++v)
                by_real[j][v] = hn::MulAdd(values[v], hn::Set(d, factor[0]), by_real[j][v]);
            for (int v = 0; v < Vectors; ++v)
                by_imag[j][v] = hn::MulAdd(partners[v], hn::Set(d, factor[1]), by_imag[j][v]);
        }
    }
    const T sign = p.conjugate_b == (part % 2 == 0) ? 1 : -1;
    const auto signs = hn::OddEven(hn::Set(d, -sign), hn::Set(d, sign));
    // Unless unrolled, this loop would force the sums out of their registers.
#pragma GCC unroll 16
    for (int i = 0; i < Columns * Vectors; ++i) {
        const int j = i / Vectors;
        const int v = i % Vectors;
        T* out = reinterpret_cast<T*>(p.out + (column + j) * p.out_stride) + part + v * lanes;
#if HWY_TARGET == HWY_SCALAR
        const auto crossed = by_imag[j][v];
#else
        const auto crossed = hn::Reverse2(d, by_imag[j][v]);
#endif
        const auto sum = hn::MulAdd(crossed, signs, by_real[j][v]);
        hn::StoreU(p.subtract ? hn::Sub(hn::LoadU(d, out), sum) : sum, d, out);
    }
}

/// The rows that whole vectors do not fill go to ever narrower ones.
template <int Columns, class D, typename T>
HWY_INLINE void strip(D d, const complex_product<T>& p, std::ptrdiff_t part, std::ptrdiff_t column)
{
    constexpr std::ptrdiff_t lanes = hn::MaxLanes(D());
    if constexpr (lanes > 1 && lanes == hn::MaxLanes(hn::ScalableTag<T>())) {
        constexpr int vectors = Columns == 1 ? 4 : 2;
        for (; part + vectors * lanes <= 2 * p.rows; part += vectors * lanes)
            tile<vectors, Columns>(d, p, part, column);
    }
    for (; part + lanes <= 2 * p.rows; part += lanes)
        tile<1, Columns>(d, p, part, column);
    if constexpr (lanes > 2)
        strip<Columns>(hn::Half<D>(), p, part, column);
}

template <typename T>
HWY_INLINE void all_strips(const complex_product<T> p)
{
    constexpr bool few_registers = HWY_ARCH_X86 && HWY_TARGET > HWY_AVX3;
    constexpr int wide = few_registers ? 3 : 4;
    std::ptrdiff_t column = 0;
    for (; column + wide <= p.columns; column += wide)
        strip<wide>(hn::ScalableTag<T>(), p, 0, column);
    for (; column < p.columns; ++column)
        strip<1>(hn::ScalableTag<T>(), p, 0, column);
}

void multiply_floats(const complex_product<float>& product) { all_strips(product); }
void multiply_doubles(const complex_product<double>& product) { all_strips(product); }

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(multiply_floats);
HWY_EXPORT(multiply_doubles);

void multiply(const complex_product<float>& product)
{
    HWY_DYNAMIC_DISPATCH(multiply_floats)(product);
}

void multiply(const complex_product<double>& product)
{
    HWY_DYNAMIC_DISPATCH(multiply_doubles)(product);
}

} // namespace gr::langevin::kernels
#endif
