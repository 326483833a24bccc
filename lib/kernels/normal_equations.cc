// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/normal_equations.h"

#include "kernels/targets.h"

#include <algorithm>
#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/normal_equations.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

#include "kernels/complex_rows-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// `Stride` is the padded row length where it is known when compiling, and otherwise 0.

constexpr int pivots = 4;

template <typename T>
HWY_INLINE void
form_in(const T* channel, int antennas, const matrix<T>& received, normal_equations<T>& system)
{
    const int columns = 2 * system.size;
    system.gram.resize(system.size, columns);
    system.matched.resize(received.rows(), columns);
    complex_multiply<conjugate::left, T>(
        { channel, 2, columns, channel, columns, antennas }, columns, 1, true, system.gram);
    complex_multiply<conjugate::right, T>(
        { received[0], received.stride(), 2, channel, columns, antennas },
        columns,
        1,
        false,
        system.matched);
}

/// Writes the matrix to invert, filled up to whole pivot blocks with the identity.
template <int Stride, typename T>
HWY_INLINE void start_inversion(normal_equations<T>& system)
{
    const hn::ScalableTag<T> d;
    const int size = system.size;
    system.covariance.resize(round_up(size, pivots), 2 * size);
    system.scratch.resize(size + 1, 2 * size);
    const int stride = Stride > 0 ? Stride : system.covariance.stride();
    const auto weight = hn::Set(d, system.weight);
    const T* gram = system.gram[0];
    T* out = system.covariance[0];
    for (int row = 0, rows = system.covariance.rows(); row < rows; ++row, out += stride) {
        const auto added = hn::Set(d, row < size ? system.inverse_prior(row) : 1);
        for (int column = 0; column < stride; column += lane_count<T>) {
            auto value = hn::IfThenElseZero(columns_within<T>(column, 2 * row, 1), added);
            if (row < size)
                value = hn::MulAdd(hn::Load(d, gram + row * stride + column), weight, value);
            hn::Store(value, d, out + column);
        }
    }
}

/// One Gauss-Jordan step among the rows of a pivot block.
template <int Stride, typename T>
HWY_INLINE void reduce_pivot_rows(normal_equations<T>& system, int first, int p)
{
    const hn::ScalableTag<T> d;
    const std::ptrdiff_t stride = Stride > 0 ? Stride : system.covariance.stride();
    T* const rows = system.covariance[0] + first * stride;
    T* const pivot_row = rows + p * stride;
    T* const scaled = system.scratch[0];
    const int at = 2 * (first + p);
    const auto reciprocal = hn::Set(d, 1 / pivot_row[at]);
    T* others[pivots - 1];
    lanes_of<T> real[pivots - 1];
    lanes_of<T> imag[pivots - 1];
    for (int r = 0; r < pivots - 1; ++r) {
        others[r] = rows + (p + 1 + r) % pivots * stride;
        real[r] = hn::Set(d, others[r][at]);
        imag[r] = hn::Set(d, others[r][at + 1]);
    }
    for (int column = 0; column < stride; column += lane_count<T>) {
        const auto one = hn::Max(conjugator<T>(column), hn::Zero(d));
        const auto entries =
            hn::IfThenElse(columns_within<T>(column, at, 2), one, hn::Load(d, pivot_row + column));
        hn::Store(hn::Mul(entries, reciprocal), d, scaled + column);
    }
    for (int column = 0; column < stride; column += lane_count<T>) {
        const auto at_pivot = columns_within<T>(column, at, 2);
        const auto straight = hn::Load(d, scaled + column);
        const auto turned = load_turned(scaled, column);
        hn::Store(straight, d, pivot_row + column);
        for (int r = 0; r < pivots - 1; ++r) {
            const auto kept = hn::IfThenZeroElse(at_pivot, hn::Load(d, others[r] + column));
            hn::Store(hn::NegMulAdd(imag[r], turned, hn::NegMulAdd(real[r], straight, kept)),
                      d,
                      others[r] + column);
        }
    }
}

/// Clears a reduced pivot block's columns from all other rows, in one pass over the matrix.
template <int Stride, typename T>
HWY_INLINE void eliminate(normal_equations<T>& system, int first)
{
    const hn::ScalableTag<T> d;
    constexpr int terms = 2 * pivots;
    const std::ptrdiff_t stride = Stride > 0 ? Stride : system.covariance.stride();
    const int rows = system.covariance.rows();
    T* const entries = system.covariance[0];
    T* const factors = system.scratch[0];
    for (std::ptrdiff_t row = 0; row < rows; ++row)
        hwy::CopyBytes<terms * sizeof(T)>(entries + row * stride + std::ptrdiff_t{ 2 } * first,
                                          factors + row * terms);
    for (int column = 0; column < stride; column += lane_count<T>) {
        const auto in_block = columns_within<T>(column, 2 * first, terms);
        lanes_of<T> basis[terms];
        for (int p = 0; p < terms; p += 2) {
            basis[p] = hn::Load(d, entries + (first + p / 2) * stride + column);
            basis[p + 1] = load_turned(entries + (first + p / 2) * stride, column);
        }
        // A block's rows go side by side, as each is one long chain of sums.
        for (std::ptrdiff_t row = 0; row < rows; row += pivots) {
            if (row == first)
                continue;
            T* const entry = entries + row * stride + column;
            const T* const factor = factors + row * terms;
            lanes_of<T> values[pivots];
            for (int r = 0; r < pivots; ++r)
                values[r] = hn::IfThenZeroElse(in_block, hn::Load(d, entry + r * stride));
#pragma GCC unroll 32
            for (int i = 0; i < terms * pivots; ++i) {
                const int p = i / pivots;
                const int r = i % pivots;
                values[r] = hn::NegMulAdd(hn::Set(d, factor[r * terms + p]), basis[p], values[r]);
            }
            for (int r = 0; r < pivots; ++r)
                hn::Store(values[r], d, entry + r * stride);
        }
    }
}

template <int Stride, typename T>
HWY_INLINE void invert_in(normal_equations<T>* const* systems, int count)
{
    for (int i = 0; i < count; ++i)
        start_inversion<Stride>(*systems[i]);
    const int size = systems[0]->size;
    for (int first = 0; first < size; first += pivots) {
        for (int p = 0; p < std::min(pivots, size - first); ++p)
            for (int i = 0; i < count; ++i)
                reduce_pivot_rows<Stride>(*systems[i], first, p);
        for (int i = 0; i < count; ++i)
            eliminate<Stride>(*systems[i], first);
    }
    for (int i = 0; i < count; ++i)
        systems[i]->conditioning = conditioning_of(*systems[i]);
}

/// The first place of the smallest product. None is NaN.
template <typename T>
HWY_INLINE int index_of_smallest(const T* values, const T* weights, int columns)
{
    const hn::ScalableTag<T> d;
    const auto product = [=](int column) HWY_ATTR {
        return hn::Mul(hn::Load(d, values + column), hn::Load(d, weights + column));
    };
    auto smallest = product(0);
    for (int column = lane_count<T>; column < columns; column += lane_count<T>)
        smallest = hn::Min(smallest, product(column));
    smallest = hn::MinOfLanes(d, smallest);
    auto index = hn::Set(d, T(columns));
    if (columns == lane_count<T>)
        return static_cast<int>(hn::FindFirstTrue(d, hn::Eq(product(0), smallest)));
    for (int column = columns - lane_count<T>; column >= 0; column -= lane_count<T>)
        index = hn::IfThenElse(hn::Eq(product(column), smallest),
                               hn::Add(hn::Iota(d, 0), hn::Set(d, T(column))),
                               index);
    return static_cast<int>(hn::GetLane(hn::MinOfLanes(d, index)));
}

/// A step of the covariance's Cholesky factorisation. Row 0 of the scratch holds the variances
/// that remain, and row 1 + k the covariances at depth k.
template <int Stride, typename T>
HWY_INLINE void extend_chain(normal_equations<T>& system, int depth)
{
    const hn::ScalableTag<T> d;
    const int stride = Stride > 0 ? Stride : system.covariance.stride();
    const auto taken = hn::Set(d, std::numeric_limits<T>::infinity());
    const int unknown = system.order[depth];
    const std::ptrdiff_t at = std::ptrdiff_t{ 2 } * unknown;
    T* const remaining = system.scratch[0];
    T* const covariances = system.scratch[1 + depth];
    T* const slopes = system.slopes[depth];
    const T* const source = system.covariance[unknown];
    // Knowing every other unknown is the most that can help.
    const T variance = std::max(1 / system.precision(unknown), remaining[at]);
    system.variance[depth] = variance;
    const auto reciprocal = hn::Set(d, 1 / variance);
    complex_strip<conjugate::neither, 1, T>(
        { system.slopes[0] + at, 0, stride, remaining + stride, stride, depth },
        0,
        0,
        stride,
        [=](int, int column, lanes_of<T> explained) HWY_ATTR {
            const auto done = hn::Eq(hn::Load(d, remaining + column), taken);
            hn::Store(hn::IfThenZeroElse(done, hn::Sub(hn::Load(d, source + column), explained)),
                      d,
                      covariances + column);
        });
    for (int column = 0; column < stride; column += lane_count<T>) {
        const auto covariance = hn::Load(d, covariances + column);
        const auto swapped = load_swapped(covariances, column);
        const auto slope = hn::Mul(covariance, reciprocal);
        hn::Store(hn::Mul(slope, conjugator<T>(column)), d, slopes + column);
        const auto before = hn::Load(d, remaining + column);
        auto after = hn::NegMulAdd(
            hn::Mul(swapped, reciprocal), swapped, hn::NegMulAdd(covariance, slope, before));
        // The comparison also removes NaN, so every unknown is still taken once.
        after = hn::IfThenElseZero(hn::Gt(after, hn::Zero(d)), after);
        const auto gone = hn::Or(hn::Eq(before, taken), columns_within<T>(column, 2 * unknown, 2));
        hn::Store(hn::IfThenElse(gone, taken, after), d, remaining + column);
    }
}

template <int Stride, typename T>
HWY_INLINE void order_in(normal_equations<T>* const* systems, int count, const T* risk)
{
    const int size = systems[0]->size;
    const int stride = Stride > 0 ? Stride : round_up(2 * size);
    for (int i = 0; i < count; ++i) {
        normal_equations<T>& system = *systems[i];
        system.order.resize(size);
        system.variance.resize(size);
        system.slopes.resize(size, 2 * size);
        system.scratch.resize(size + 1, 2 * size);
        T* const remaining = system.scratch[0];
        const T* const covariance = system.covariance[0];
        for (std::ptrdiff_t j = 0; j < size; ++j)
            remaining[2 * j] = remaining[2 * j + 1] =
                std::min(T{ 1e30 }, std::abs(covariance[j * (stride + 2)]));
        std::fill(remaining + 2 * size, remaining + stride, std::numeric_limits<T>::infinity());
    }
    for (int depth = 0; depth < size; ++depth) {
        for (int i = 0; i < count; ++i)
            systems[i]->order[depth] = index_of_smallest(systems[i]->scratch[0], risk, stride) / 2;
        for (int i = 0; i < count; ++i)
            extend_chain<Stride>(*systems[i], depth);
    }
}

void expand(const matrix<float>& source,
            expansion kind,
            const float* row_factors,
            const float* column_factors,
            matrix<float>& out)
{
    const hn::ScalableTag<float> d;
    const std::ptrdiff_t source_stride = source.stride();
    const std::ptrdiff_t stride = out.stride();
    const bool conjugated = kind == expansion::conjugated;
    for (int column = 0; column < out.stride(); column += lane_count<float>) {
        const int rows = kind == expansion::upper ? std::min(out.rows(), column + lane_count<float>)
                                                  : out.rows();
        const auto signs = conjugator<float>(column);
        const auto on_real = hn::Gt(signs, hn::Zero(d));
        const auto factor = hn::Load(d, column_factors + column);
        const auto swapped_factor = load_swapped(column_factors, column);
        const auto real = hn::IfThenElse(on_real, factor, swapped_factor);
        const auto imag = hn::IfThenElse(on_real, swapped_factor, factor);
        const auto flip = conjugated ? signs : hn::Set(d, 1.0F);
        const auto turn = conjugated ? hn::Set(d, 1.0F) : hn::Neg(signs);
        const float* from = source[0];
        float* to = out[0] + column;
        for (int row = 0; row < rows; row += 2, from += source_stride, to += 2 * stride) {
            const auto entry = hn::Mul(hn::Load(d, from + column), flip);
            const auto turned = hn::Mul(load_swapped(from, column), turn);
            const auto row_real = hn::Set(d, row_factors[row]);
            const auto row_imag = hn::Set(d, row_factors[row + 1]);
            const auto a = hn::NegMulAdd(row_imag, imag, hn::Mul(row_real, real));
            const auto b = hn::MulAdd(row_imag, real, hn::Mul(row_real, imag));
            hn::Store(hn::MulAdd(b, turned, hn::Mul(a, entry)), d, to);
            hn::Store(hn::NegMulAdd(b, entry, hn::Mul(a, turned)), d, to + stride);
        }
    }
}

// Highway cannot dispatch templates.
void form_float(const float* h, int antennas, const matrix<float>& y, normal_equations<float>& out)
{
    form_in(h, antennas, y, out);
}
void form_double(const double* h, int rows, const matrix<double>& y, normal_equations<double>& out)
{
    form_in(h, rows, y, out);
}
void invert_float(normal_equations<float>* const* systems, int count)
{
    if (2 * systems[0]->size <= row_alignment)
        invert_in<row_alignment>(systems, count);
    else
        invert_in<0>(systems, count);
}
void invert_double(normal_equations<double>* const* systems, int count)
{
    invert_in<0>(systems, count);
}
void order_float(normal_equations<float>* const* systems, int count, const float* risk)
{
    if (2 * systems[0]->size <= row_alignment)
        order_in<row_alignment>(systems, count, risk);
    else
        order_in<0>(systems, count, risk);
}
void order_double(normal_equations<double>* const* systems, int count, const double* risk)
{
    order_in<0>(systems, count, risk);
}
void apply_float(const matrix<float>& square,
                 int size,
                 float scale,
                 const float* rows,
                 std::ptrdiff_t step,
                 matrix<float>& out)
{
    complex_multiply<conjugate::right, float>(
        { rows, step, 2, square[0], square.stride(), size }, 2 * size, scale, false, out);
}
void apply_double(const matrix<double>& square,
                  int size,
                  double scale,
                  const double* rows,
                  std::ptrdiff_t step,
                  matrix<double>& out)
{
    complex_multiply<conjugate::right, double>(
        { rows, step, 2, square[0], square.stride(), size }, 2 * size, scale, false, out);
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(form_float);
HWY_EXPORT(form_double);
HWY_EXPORT(invert_float);
HWY_EXPORT(invert_double);
HWY_EXPORT(order_float);
HWY_EXPORT(order_double);
HWY_EXPORT(apply_float);
HWY_EXPORT(apply_double);
HWY_EXPORT(expand);

void form(const float* channel,
          int antennas,
          const matrix<float>& received,
          normal_equations<float>& system)
{
    HWY_DYNAMIC_DISPATCH(form_float)(channel, antennas, received, system);
}
void form(const double* channel,
          int antennas,
          const matrix<double>& received,
          normal_equations<double>& system)
{
    HWY_DYNAMIC_DISPATCH(form_double)(channel, antennas, received, system);
}

void invert(normal_equations<float>* const* systems, int count)
{
    HWY_DYNAMIC_DISPATCH(invert_float)(systems, count);
}
void invert(normal_equations<double>* const* systems, int count)
{
    HWY_DYNAMIC_DISPATCH(invert_double)(systems, count);
}

void order(normal_equations<float>* const* systems, int count, const float* risk)
{
    HWY_DYNAMIC_DISPATCH(order_float)(systems, count, risk);
}
void order(normal_equations<double>* const* systems, int count, const double* risk)
{
    HWY_DYNAMIC_DISPATCH(order_double)(systems, count, risk);
}

void apply(const matrix<float>& hermitian,
           int size,
           float scale,
           const float* rows,
           std::ptrdiff_t row_step,
           matrix<float>& out)
{
    HWY_DYNAMIC_DISPATCH(apply_float)(hermitian, size, scale, rows, row_step, out);
}
void apply(const matrix<double>& hermitian,
           int size,
           double scale,
           const double* rows,
           std::ptrdiff_t row_step,
           matrix<double>& out)
{
    HWY_DYNAMIC_DISPATCH(apply_double)(hermitian, size, scale, rows, row_step, out);
}

void expand(const matrix<float>& source,
            expansion kind,
            const float* row_factors,
            const float* column_factors,
            matrix<float>& out)
{
    HWY_DYNAMIC_DISPATCH(expand)(source, kind, row_factors, column_factors, out);
}

} // namespace gr::langevin::kernels
#endif
