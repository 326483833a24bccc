// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/sample_rows.h"

#include "kernels/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/sample_rows.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using sample = std::complex<float>;
constexpr hn::ScalableTag<float> d;
constexpr int lanes = static_cast<int>(hn::MaxLanes(d));
/// Whole samples per vector. Without any, the plain loops that end each run do all of it.
constexpr int width = lanes / 2;

HWY_INLINE const float* parts(const sample* values)
{
    return reinterpret_cast<const float*>(values);
}
HWY_INLINE float* parts(sample* values) { return reinterpret_cast<float*>(values); }

HWY_INLINE hn::Vec<decltype(d)> load(const float* from) { return hn::LoadU(d, from); }
HWY_INLINE hn::Vec<decltype(d)> load(const std::int16_t* from)
{
    const hn::Rebind<std::int16_t, decltype(d)> narrow;
    return hn::ConvertTo(d,
                         hn::PromoteTo(hn::RebindToSigned<decltype(d)>(), hn::LoadU(narrow, from)));
}

/// Multiplies each sample by j.
HWY_INLINE hn::Vec<decltype(d)> turned(hn::Vec<decltype(d)> values)
{
#if HWY_TARGET == HWY_SCALAR
    return values;
#else
    return hn::Mul(hn::Reverse2(d, values), hn::OddEven(hn::Set(d, 1), hn::Set(d, -1)));
#endif
}

template <int Vectors, typename T>
HWY_INLINE void add_repeat_vectors(const T* samples, const weighted_repeats& sum, sample* out)
{
    const float* weights = parts(sum.weights);
    hn::Vec<decltype(d)> by_real[Vectors];
    hn::Vec<decltype(d)> by_imag[Vectors];
    for (int v = 0; v < Vectors; ++v)
        by_real[v] = by_imag[v] = hn::Zero(d);
    for (std::ptrdiff_t r = 0; r < sum.repeats; ++r)
        for (std::ptrdiff_t v = 0; v < Vectors; ++v) {
            const auto values = load(samples + 2 * (r * sum.stride + v * width));
            by_real[v] = hn::MulAdd(values, hn::Set(d, weights[2 * r]), by_real[v]);
            by_imag[v] = hn::MulAdd(values, hn::Set(d, weights[2 * r + 1]), by_imag[v]);
        }
#pragma GCC unroll 4
    for (std::ptrdiff_t v = 0; v < Vectors; ++v)
        hn::StoreU(hn::Add(by_real[v], turned(by_imag[v])), d, parts(out + v * width));
}

template <typename T>
HWY_INLINE void add_repeats_of(const T* samples, const weighted_repeats sum, sample* out)
{
    constexpr int tile = 4 * width;
    std::ptrdiff_t i = 0;
    for (; width > 0 && i + tile <= sum.length; i += tile)
        add_repeat_vectors<4>(samples + 2 * i, sum, out + i);
    for (; width > 0 && i + width <= sum.length; i += width)
        add_repeat_vectors<1>(samples + 2 * i, sum, out + i);
    for (; i < sum.length; ++i) {
        sample total;
        for (std::ptrdiff_t r = 0; r < sum.repeats; ++r) {
            const T* value = samples + 2 * (r * sum.stride + i);
            total += sum.weights[r] * sample(value[0], value[1]);
        }
        out[i] = total;
    }
}

void add_float_repeats(const sample* samples, const weighted_repeats& sum, sample* out)
{
    add_repeats_of(parts(samples), sum, out);
}

void add_integer_repeats(const std::int16_t* samples, const weighted_repeats& sum, sample* out)
{
    add_repeats_of(samples, sum, out);
}

void dot(const sample* a, const sample* b, int count, sample& result)
{
    auto real = hn::Zero(d);
    auto imag = hn::Zero(d);
    auto more_real = hn::Zero(d);
    auto more_imag = hn::Zero(d);
    const auto add = [&](int at, auto& to_real, auto& to_imag) HWY_ATTR {
        const auto left = load(parts(a + at));
        const auto right = load(parts(b + at));
        to_real = hn::MulAdd(left, right, to_real);
        to_imag = hn::MulAdd(left, turned(right), to_imag);
    };
    int i = 0;
    for (; width > 0 && i + 2 * width <= count; i += 2 * width) {
        add(i, real, imag);
        add(i + width, more_real, more_imag);
    }
    for (; width > 0 && i + width <= count; i += width)
        add(i, real, imag);
    result = { hn::GetLane(hn::SumOfLanes(d, hn::Add(real, more_real))),
               hn::GetLane(hn::SumOfLanes(d, hn::Add(imag, more_imag))) };
    for (; i < count; ++i)
        result += a[i] * std::conj(b[i]);
}

void row_energies(const sample_columns& a, float* energies)
{
    int row = 0;
    for (; width > 0 && row + width <= a.rows; row += width) {
        auto sums = hn::Zero(d);
        for (std::ptrdiff_t column = 0; column < a.columns; ++column) {
            const auto values = load(parts(a.data + column * a.stride + row));
            sums = hn::MulAdd(values, values, sums);
        }
        HWY_ALIGN float squares[lanes];
        hn::Store(sums, d, squares);
        for (std::ptrdiff_t i = 0; i < width; ++i)
            energies[row + i] = squares[2 * i] + squares[2 * i + 1];
    }
    for (; row < a.rows; ++row) {
        energies[row] = 0;
        for (std::ptrdiff_t column = 0; column < a.columns; ++column)
            energies[row] += std::norm(a.data[column * a.stride + row]);
    }
}

void column_energies(const sample_columns& a, float* energies)
{
    for (std::ptrdiff_t column = 0; column < a.columns; ++column) {
        const float* values = parts(a.data + column * a.stride);
        auto sums = hn::Zero(d);
        int i = 0;
        for (; i + lanes <= 2 * a.rows; i += lanes)
            sums = hn::MulAdd(load(values + i), load(values + i), sums);
        float energy = hn::GetLane(hn::SumOfLanes(d, sums));
        for (; i < 2 * a.rows; ++i)
            energy += values[i] * values[i];
        energies[column] = energy;
    }
}

void scale_rows(const sample_columns& a, const float* factors, sample* out, std::ptrdiff_t stride)
{
    int row = 0;
    for (; width > 0 && row + width <= a.rows; row += width) {
        HWY_ALIGN float doubled[lanes];
        for (int i = 0; i < lanes; ++i)
            doubled[i] = factors[row + i / 2];
        const auto factor = hn::Load(d, doubled);
        for (std::ptrdiff_t column = 0; column < a.columns; ++column)
            hn::StoreU(hn::Mul(load(parts(a.data + column * a.stride + row)), factor),
                       d,
                       parts(out + column * stride + row));
    }
    for (; row < a.rows; ++row)
        for (std::ptrdiff_t column = 0; column < a.columns; ++column)
            out[column * stride + row] = a.data[column * a.stride + row] * factors[row];
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(add_float_repeats);
HWY_EXPORT(add_integer_repeats);
HWY_EXPORT(dot);
HWY_EXPORT(row_energies);
HWY_EXPORT(column_energies);
HWY_EXPORT(scale_rows);

using sample = std::complex<float>;

void add_repeats(const sample* samples, const weighted_repeats& sum, sample* out)
{
    HWY_DYNAMIC_DISPATCH(add_float_repeats)(samples, sum, out);
}

void add_repeats(const std::int16_t* samples, const weighted_repeats& sum, sample* out)
{
    HWY_DYNAMIC_DISPATCH(add_integer_repeats)(samples, sum, out);
}

sample dot(const sample* a, const sample* b, int count)
{
    sample result;
    HWY_DYNAMIC_DISPATCH(dot)(a, b, count, result);
    return result;
}

void row_energies(const sample_columns& a, float* energies)
{
    HWY_DYNAMIC_DISPATCH(row_energies)(a, energies);
}

void column_energies(const sample_columns& a, float* energies)
{
    HWY_DYNAMIC_DISPATCH(column_energies)(a, energies);
}

void scale_rows(const sample_columns& a, const float* factors, sample* out, std::ptrdiff_t stride)
{
    HWY_DYNAMIC_DISPATCH(scale_rows)(a, factors, out, stride);
}

} // namespace gr::langevin::kernels
#endif
