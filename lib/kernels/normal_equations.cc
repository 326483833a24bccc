// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/normal_equations.h"

#include "kernels/targets.h"

#include <algorithm>
#include <limits>
#include <type_traits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/normal_equations.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

#include "kernels/matmul-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

template <typename T>
using lanes_of = hn::Vec<hn::ScalableTag<T>>;

template <typename T>
constexpr int lane_count = static_cast<int>(hn::MaxLanes(hn::ScalableTag<T>()));

template <typename T>
HWY_INLINE lanes_of<T> load_units(const float* unit)
{
    const hn::ScalableTag<T> d;
    if constexpr (std::is_same_v<T, float>)
        return hn::LoadU(d, unit);
    else
        return hn::PromoteTo(d, hn::LoadU(hn::Rebind<float, decltype(d)>(), unit));
}

/// Rows 2i and 2i + 1 of `parts` are Re(y) H and Im(y) H. Row i of `out` becomes H^H y, with
/// each axis scaled by its unit and each row by `row_unit`, if that is not null.
template <typename T>
HWY_INLINE void
combine(const matrix<T>& parts, const float* unit, const float* row_unit, matrix<T>& out)
{
    const hn::ScalableTag<T> d;
    HWY_ALIGN static constexpr T conjugate[row_alignment] = { 1, -1, 1, -1, 1, -1, 1, -1,
                                                              1, -1, 1, -1, 1, -1, 1, -1 };
    const auto times_conjugate = [&](const T* first, const T* second, int column, T sign) HWY_ATTR {
#if HWY_TARGET == HWY_SCALAR
        const auto swapped = hn::Set(d, second[column ^ 1]);
#else
        const auto swapped = hn::Reverse2(d, hn::Load(d, second + column));
#endif
        const auto direct =
            hn::Mul(hn::Load(d, first + column), hn::Load(d, conjugate + column % row_alignment));
        return hn::Mul(hn::MulAdd(swapped, hn::Set(d, sign), direct), load_units<T>(unit + column));
    };
    const int columns = out.stride();
    for (int row = 0; row < parts.rows(); row += 2) {
        const T* real = parts[row];
        const T* imag = parts[row + 1];
        for (int column = 0; column < columns; column += lane_count<T>) {
            const auto value = times_conjugate(real, imag, column, 1);
            if (row_unit == nullptr) {
                hn::Store(value, d, out[row / 2] + column);
                continue;
            }
            // A column of H stands in for y; the axis after it sees that column times j.
            const auto turned = times_conjugate(imag, real, column, -1);
            hn::Store(hn::Mul(value, hn::Set(d, row_unit[row])), d, out[row] + column);
            hn::Store(hn::Mul(turned, hn::Set(d, -row_unit[row + 1])), d, out[row + 1] + column);
        }
    }
}

template <typename T>
HWY_INLINE void
form_in(const linear_model& model, const T* channel, const T* received, normal_equations<T>& eq)
{
    const int count = eq.count = model.count;
    const int columns = round_up(count);
    eq.vectors = model.vectors;

    // Rows of H are not padded: the surplus columns hold its next row, and have a unit of 0.
    eq.scratch.resize(count, count);
    eq.gram.resize(count, count);
    multiply_into<T>({ channel, 1, count, channel, count, count, model.antennas, columns },
                     eq.scratch);
    combine(eq.scratch, model.unit, model.unit, eq.gram);

    const std::ptrdiff_t stride = model.received->stride();
    eq.scratch.resize(2 * model.vectors, count);
    eq.matched.resize(model.vectors, count);
    multiply_into<T>(
        { received, stride, 2, channel, count, 2 * model.vectors, model.antennas, columns, true },
        eq.scratch);
    combine(eq.scratch, model.unit, nullptr, eq.matched);
}

void form_float(const linear_model& model, normal_equations<float>& eq)
{
    form_in(model, model.channel, (*model.received)[0], eq);
}

void form_double(const linear_model& model, normal_equations<double>& eq)
{
    const int entries = model.antennas * model.count + row_alignment;
    const std::ptrdiff_t samples = std::ptrdiff_t{ model.vectors } * model.received->stride();
    eq.widened.resize(model.vectors + entries / model.received->stride() + 1, 2 * model.antennas);
    double* channel = std::copy_n((*model.received)[0], samples, eq.widened[0]);
    std::copy_n(model.channel, entries, channel);
    form_in<double>(model, channel, eq.widened[0], eq);
}

constexpr int pivots = 4;

/// Gauss-Jordan among the rows of one pivot block.
template <typename T>
HWY_INLINE void reduce_pivot_rows(T* rows, std::ptrdiff_t stride, int first)
{
    const hn::ScalableTag<T> d;
    for (int p = 0; p < pivots; ++p) {
        T factors[pivots];
        for (int r = 0; r < pivots; ++r)
            factors[r] = rows[r * stride + first + p];
        const auto reciprocal = hn::Set(d, 1 / factors[p]);
        for (int column = 0; column < stride; column += lane_count<T>) {
            const auto at_pivot = hn::Eq(hn::Iota(d, 0), hn::Set(d, T(first + p - column)));
            const auto pivot_row = hn::Mul(
                hn::IfThenElse(at_pivot, hn::Set(d, 1), hn::Load(d, rows + p * stride + column)),
                reciprocal);
            for (int r = 0; r < pivots; ++r) {
                T* entry = rows + r * stride + column;
                const auto others = hn::IfThenZeroElse(at_pivot, hn::Load(d, entry));
                hn::Store(r == p ? pivot_row
                                 : hn::NegMulAdd(hn::Set(d, factors[r]), pivot_row, others),
                          d,
                          entry);
            }
        }
    }
}

/// Inverts a positive definite matrix in place, four pivots per pass over it.
template <typename T>
HWY_INLINE void invert(matrix<T>& square, matrix<T>& scratch)
{
    const hn::ScalableTag<T> d;
    const int size = square.rows();
    const std::ptrdiff_t stride = square.stride();
    scratch.resize(pivots, size);
    T* const entries = square[0];
    T* const factors = scratch[0];
    for (int first = 0; first < size; first += pivots) {
        reduce_pivot_rows(entries + first * stride, stride, first);
        for (std::ptrdiff_t row = 0; row < size; ++row)
            std::copy_n(entries + row * stride + first, pivots, factors + row * pivots);
        for (int column = 0; column < stride; column += lane_count<T>) {
            const auto offset = hn::Iota(d, T(column - first));
            const auto in_block =
                hn::And(hn::Ge(offset, hn::Zero(d)), hn::Lt(offset, hn::Set(d, pivots)));
            lanes_of<T> pivot_rows[pivots];
            for (int p = 0; p < pivots; ++p)
                pivot_rows[p] = hn::Load(d, entries + (first + p) * stride + column);
            for (std::ptrdiff_t row = 0; row < size; ++row) {
                T* entry = entries + row * stride + column;
                auto value = hn::IfThenZeroElse(in_block, hn::Load(d, entry));
                for (int p = 0; p < pivots; ++p)
                    value =
                        hn::NegMulAdd(hn::Set(d, factors[row * pivots + p]), pivot_rows[p], value);
                hn::Store(value, d, entry);
            }
            for (int p = 0; p < pivots; ++p)
                hn::Store(pivot_rows[p], d, entries + (first + p) * stride + column);
        }
    }
}

template <typename T>
HWY_INLINE void store_floats(lanes_of<T> value, float* out)
{
    const hn::Rebind<float, hn::ScalableTag<T>> narrow;
    if constexpr (std::is_same_v<T, float>)
        hn::Store(value, narrow, out);
    else
        hn::Store(hn::DemoteTo(narrow, value), narrow, out);
}

template <typename T>
HWY_INLINE void
solve_in(normal_equations<T>& eq, double noise_var, const float* inverse_prior, gaussian& result)
{
    const hn::ScalableTag<T> d;
    const int count = eq.count;
    const int columns = eq.gram.stride();
    const auto weight = hn::Set(d, static_cast<T>(1 / noise_var));
    eq.inverse.resize(round_up(count, pivots), count);
    result.precision.resize(eq.inverse.rows(), count);
    for (int row = 0; row < eq.inverse.rows(); ++row)
        for (int column = 0; column < columns; column += lane_count<T>) {
            auto value = hn::IfThenElseZero(hn::Eq(hn::Iota(d, 0), hn::Set(d, T(row - column))),
                                            hn::Set(d, inverse_prior[row]));
            if (row < count)
                value = hn::MulAdd(hn::Load(d, eq.gram[row] + column), weight, value);
            hn::Store(value, d, eq.inverse[row] + column);
            store_floats<T>(value, result.precision[row] + column);
        }
    invert(eq.inverse, eq.scratch);

    result.covariance.resize(count, count);
    result.conditioning = 0;
    for (int row = 0; row < count; ++row) {
        for (int column = 0; column < columns; column += lane_count<T>)
            store_floats<T>(hn::Load(d, eq.inverse[row] + column), result.covariance[row] + column);
        // It is at least 1 unless the inversion broke down.
        const float growth = static_cast<float>(eq.inverse[row][row]) * result.precision[row][row];
        result.conditioning = growth > 0.9F ? std::max(result.conditioning, growth)
                                            : std::numeric_limits<float>::infinity();
    }

    result.means.resize(eq.vectors, count);
    float* const means = result.means[0];
    multiply(product_of(eq.matched, eq.inverse, eq.vectors, count),
             [=](std::ptrdiff_t row, int column, lanes_of<T> value) HWY_ATTR {
                 store_floats<T>(hn::Mul(value, weight), means + row * columns + column);
             });
}

template <typename T>
HWY_INLINE int index_of_smallest(const T* values, int columns)
{
    const hn::ScalableTag<T> d;
    auto smallest = hn::Load(d, values);
    auto index = hn::Iota(d, 0);
    for (int column = lane_count<T>; column < columns; column += lane_count<T>) {
        const auto next = hn::Load(d, values + column);
        index = hn::IfThenElse(hn::Lt(next, smallest), hn::Iota(d, T(column)), index);
        smallest = hn::Min(next, smallest);
    }
    HWY_ALIGN T indices[lane_count<T>];
    hn::Store(index, d, indices);
    const auto lane = hn::FindFirstTrue(d, hn::Eq(smallest, hn::MinOfLanes(d, smallest)));
    return static_cast<int>(indices[std::max<std::intptr_t>(lane, 0)]);
}

/// Cholesky factorisation of the covariance that always takes the smallest pivot.
template <typename T>
HWY_INLINE void order_in(normal_equations<T>& eq, const gaussian& solved, decision_chain& chain)
{
    const hn::ScalableTag<T> d;
    constexpr T taken = std::numeric_limits<T>::infinity();
    const int count = eq.count;
    const std::ptrdiff_t stride = eq.inverse.stride();
    chain.axis.resize(count);
    chain.variance.resize(count);
    chain.feedback.resize(count, count);
    eq.scratch.resize(2 * count + 1, count);
    T* const covariances = eq.scratch[0]; // of the axis decided at each depth with all others
    T* const slopes = eq.scratch[count];
    T* const remaining = eq.scratch[2 * count];
    for (int axis = 0; axis < stride; ++axis)
        remaining[axis] = axis < count ? std::min(T{ 1e30 }, eq.inverse[axis][axis]) : taken;

    for (int depth = 0; depth < count; ++depth) {
        const int axis = chain.axis[depth] = index_of_smallest(remaining, stride);
        // Knowing every other axis is the most that can help.
        const T variance = std::max<T>(1 / solved.precision[axis][axis], remaining[axis]);
        chain.variance[depth] = static_cast<float>(variance);
        const auto reciprocal = hn::Set(d, 1 / variance);
        const T* const source = eq.inverse[axis];
        float* const feedback = chain.feedback[depth];
        multiply(
            product<T>{
                slopes + axis, 0, stride, covariances, stride, 1, depth, static_cast<int>(stride) },
            [=](int, int column, lanes_of<T> explained) HWY_ATTR {
                const auto before = hn::Load(d, remaining + column);
                const auto done = hn::Eq(before, hn::Set(d, taken));
                const auto covariance =
                    hn::IfThenZeroElse(done, hn::Sub(hn::Load(d, source + column), explained));
                const auto slope = hn::Mul(covariance, reciprocal);
                hn::Store(covariance, d, covariances + depth * stride + column);
                hn::Store(slope, d, slopes + depth * stride + column);
                store_floats<T>(slope, feedback + column);
                auto after = hn::NegMulAdd(covariance, slope, before);
                // The comparison also removes NaN, so every axis is still taken once.
                after = hn::IfThenElseZero(hn::Gt(after, hn::Zero(d)), after);
                const auto now = hn::Eq(hn::Iota(d, 0), hn::Set(d, T(axis - column)));
                hn::Store(hn::IfThenElse(hn::Or(done, now), hn::Set(d, taken), after),
                          d,
                          remaining + column);
            });
    }
}

// Highway cannot dispatch templates.
void solve_float(normal_equations<float>& eq, double noise, const float* prior, gaussian& out)
{
    solve_in(eq, noise, prior, out);
}
void solve_double(normal_equations<double>& eq, double noise, const float* prior, gaussian& out)
{
    solve_in(eq, noise, prior, out);
}
void order_float(normal_equations<float>& eq, const gaussian& solved, decision_chain& chain)
{
    order_in(eq, solved, chain);
}
void order_double(normal_equations<double>& eq, const gaussian& solved, decision_chain& chain)
{
    order_in(eq, solved, chain);
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(form_float);
HWY_EXPORT(form_double);
HWY_EXPORT(solve_float);
HWY_EXPORT(solve_double);
HWY_EXPORT(order_float);
HWY_EXPORT(order_double);

void form(const linear_model& model, normal_equations<float>& equations)
{
    HWY_DYNAMIC_DISPATCH(form_float)(model, equations);
}
void form(const linear_model& model, normal_equations<double>& equations)
{
    HWY_DYNAMIC_DISPATCH(form_double)(model, equations);
}

void solve(normal_equations<float>& equations,
           double noise_var,
           const float* inverse_prior,
           gaussian& result)
{
    HWY_DYNAMIC_DISPATCH(solve_float)(equations, noise_var, inverse_prior, result);
}
void solve(normal_equations<double>& equations,
           double noise_var,
           const float* inverse_prior,
           gaussian& result)
{
    HWY_DYNAMIC_DISPATCH(solve_double)(equations, noise_var, inverse_prior, result);
}

void order(normal_equations<float>& equations, const gaussian& solved, decision_chain& chain)
{
    HWY_DYNAMIC_DISPATCH(order_float)(equations, solved, chain);
}
void order(normal_equations<double>& equations, const gaussian& solved, decision_chain& chain)
{
    HWY_DYNAMIC_DISPATCH(order_double)(equations, solved, chain);
}

} // namespace gr::langevin::kernels
#endif
