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

/// One vector of rows by `Columns` columns. `part` counts real and imaginary parts down a column.
template <int Columns, class D, typename T>
HWY_INLINE void tile(D d, const complex_product<T>& p, std::ptrdiff_t part, std::ptrdiff_t column)
{
    hn::Vec<D> by_real[Columns];
    hn::Vec<D> by_imag[Columns];
    for (int j = 0; j < Columns; ++j)
        by_real[j] = by_imag[j] = hn::Zero(d);
    const T* a = reinterpret_cast<const T*>(p.a) + part;
    const T* b = reinterpret_cast<const T*>(p.b + column * p.b_column_step);
    for (std::ptrdiff_t k = 0; k < p.depth; ++k, a += 2 * p.a_stride, b += 2 * p.b_row_step) {
        const auto values = hn::LoadU(d, a);
#if HWY_TARGET == HWY_SCALAR
        const auto partners = hn::LoadU(d, part % 2 == 0 ? a + 1 : a - 1);
#else
        const auto partners = hn::Reverse2(d, values);
#endif
        for (int j = 0; j < Columns; ++j) {
            const T* factor = b + 2 * j * p.b_column_step;
            by_real[j] = hn::MulAdd(values, hn::Set(d, factor[0]), by_real[j]);
            by_imag[j] = hn::MulAdd(partners, hn::Set(d, factor[1]), by_imag[j]);
        }
    }
    const T sign = p.conjugate_b == (part % 2 == 0) ? 1 : -1;
    const auto signs = hn::OddEven(hn::Set(d, -sign), hn::Set(d, sign));
    for (int j = 0; j < Columns; ++j) {
        T* out = reinterpret_cast<T*>(p.out + (column + j) * p.out_stride) + part;
        const auto sum = hn::MulAdd(by_imag[j], signs, by_real[j]);
        hn::StoreU(p.subtract ? hn::Sub(hn::LoadU(d, out), sum) : sum, d, out);
    }
}

/// The rows that whole vectors do not fill go to ever narrower ones.
template <int Columns, class D, typename T>
HWY_INLINE void strip(D d, const complex_product<T>& p, std::ptrdiff_t part, std::ptrdiff_t column)
{
    constexpr std::ptrdiff_t lanes = hn::MaxLanes(D());
    for (; part + lanes <= 2 * p.rows; part += lanes)
        tile<Columns>(d, p, part, column);
    if constexpr (lanes > 2)
        strip<Columns>(hn::Half<D>(), p, part, column);
}

template <typename T>
HWY_INLINE void all_strips(const complex_product<T> p)
{
    constexpr int wide = 4;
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
