// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/tone_products.h"

#include "kernels/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/tone_products.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include "kernels/lane_math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace {

HWY_INLINE complex_vector entry(const tone_matrix& a, std::ptrdiff_t at, int lane)
{
    return load(a.data[at], lane);
}
HWY_INLINE complex_vector entry(const shared_matrix& a, std::ptrdiff_t at, int)
{
    return { all(a.real[at]), all(a.real[at + a.to_imag]) };
}

/// A block whose sums stay in registers.
template <int Rows, int Columns, bool Conjugate, typename Left>
HWY_INLINE void multiply_block(
    const Left& a, const tone_matrix& b, const product_target& to, int row, int column, int lane)
{
    complex_vector sums[Rows][Columns];
    for (auto& line : sums)
        for (complex_vector& sum : line)
            sum = { all(0), all(0) };
    const complex_lanes* right = b.data + column * b.column_step;
    std::ptrdiff_t at = row * a.row_step;
    for (int step = 0; step < to.depth; ++step, right += b.row_step, at += a.column_step)
        for (int i = 0; i < Rows; ++i) {
            const complex_vector left = entry(a, at + i * a.row_step, lane);
            for (int j = 0; j < Columns; ++j) {
                const complex_vector other = load(right[j * b.column_step], lane);
                sums[i][j] = Conjugate ? plus_match(sums[i][j], other, left)
                                       : plus_product(sums[i][j], left, other);
            }
        }
    const lane_vector sign = all(to.mode == update::subtract ? -1 : 1);
    for (int i = 0; i < Rows; ++i)
        for (int j = 0; j < Columns; ++j) {
            complex_lanes& out =
                to.out.data[(row + i) * to.out.row_step + (column + j) * to.out.column_step];
            complex_vector sum = sums[i][j];
            if (to.mode != update::assign) {
                const complex_vector old = load(out, lane);
                sum = { hn::MulAdd(sign, sum.re, old.re), hn::MulAdd(sign, sum.im, old.im) };
            }
            store(sum, out, lane);
        }
}

template <int Rows, bool Conjugate, typename Left>
HWY_INLINE void
multiply_rows(const Left& a, const tone_matrix& b, const product_target& to, int row)
{
    constexpr int columns = lane_width == lane_count ? 4 : 2;
    int column = 0;
    for (; column + columns <= to.columns; column += columns)
        for (int lane = 0; lane < to.width; lane += lane_width)
            multiply_block<Rows, columns, Conjugate>(a, b, to, row, column, lane);
    for (; column < to.columns; ++column)
        for (int lane = 0; lane < to.width; lane += lane_width)
            multiply_block<Rows, 1, Conjugate>(a, b, to, row, column, lane);
}

/// The arguments are copies, so that stores cannot be taken to change them.
template <bool Conjugate, typename Left>
void multiply_all(const Left a, const tone_matrix b, const product_target to)
{
    int row = 0;
    for (; row + 2 <= to.rows; row += 2)
        multiply_rows<2, Conjugate>(a, b, to, row);
    if (row < to.rows)
        multiply_rows<1, Conjugate>(a, b, to, row);
}

} // namespace

void multiply_tones(const tone_matrix& a, const tone_matrix& b, const product_target& target)
{
    multiply_all<false>(a, b, target);
}

void multiply_shared(const shared_matrix& a, const tone_matrix& b, const product_target& target)
{
    multiply_all<false>(a, b, target);
}

void multiply_conjugate(const tone_matrix& a, const tone_matrix& b, const product_target& target)
{
    multiply_all<true>(a, b, target);
}

void scale_columns(
    const complex_lanes* values, const float* factors, int rows, int columns, complex_lanes* out)
{
    for (int row = 0; row < rows; ++row)
        for (int column = 0; column < columns; ++column, ++values, ++out)
            for (int lane = 0; lane < lane_count; lane += lane_width)
                store(scaled(load(*values, lane), all(factors[column])), *out, lane);
}

void weigh_rows(const complex_lanes* values,
                const float* factors,
                int rows,
                int columns,
                int width,
                real_lanes* out)
{
    for (int row = 0; row < rows; ++row, values += columns)
        for (int lane = 0; lane < width; lane += lane_width) {
            lane_vector sum = all(0);
            for (int column = 0; column < columns; ++column)
                sum = hn::MulAdd(power(load(values[column], lane)), all(factors[column]), sum);
            store(sum, out[row].at + lane);
        }
}

void weigh_columns(const complex_lanes* values,
                   const real_lanes* weights,
                   int rows,
                   int columns,
                   int width,
                   real_lanes* sums)
{
    for (int row = 0; row < rows; ++row, values += columns)
        for (int lane = 0; lane < width; lane += lane_width) {
            const lane_vector weight = load(weights[row].at + lane);
            for (int column = 0; column < columns; ++column) {
                float* const sum = sums[column].at + lane;
                store(hn::MulAdd(power(load(values[column], lane)), weight, load(sum)), sum);
            }
        }
}

void add_turns(const complex_lanes* received,
               const complex_lanes* left,
               const real_lanes& weight,
               int columns,
               int width,
               complex_lanes* turns)
{
    for (int lane = 0; lane < width; lane += lane_width) {
        const lane_vector factor = load(weight.at + lane);
        for (int column = 0; column < columns; ++column) {
            const complex_vector whole = load(received[column], lane);
            const complex_vector rest = load(left[column], lane);
            const complex_vector fit{ whole.re - rest.re, whole.im - rest.im };
            const complex_vector sum = load(turns[column], lane);
            store({ hn::MulAdd(factor, fit.re * rest.im - fit.im * rest.re, sum.re),
                    hn::MulAdd(factor, power(fit), sum.im) },
                  turns[column],
                  lane);
        }
    }
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(multiply_tones);
HWY_EXPORT(multiply_shared);
HWY_EXPORT(multiply_conjugate);
HWY_EXPORT(scale_columns);
HWY_EXPORT(weigh_rows);
HWY_EXPORT(weigh_columns);
HWY_EXPORT(add_turns);

void multiply(const tone_matrix& a, const tone_matrix& b, const product_target& target)
{
    HWY_DYNAMIC_DISPATCH(multiply_tones)(a, b, target);
}

void multiply(const shared_matrix& a, const tone_matrix& b, const product_target& target)
{
    HWY_DYNAMIC_DISPATCH(multiply_shared)(a, b, target);
}

void multiply_conjugate(const tone_matrix& a, const tone_matrix& b, const product_target& target)
{
    HWY_DYNAMIC_DISPATCH(multiply_conjugate)(a, b, target);
}

void scale_columns(
    const complex_lanes* values, const float* factors, int rows, int columns, complex_lanes* out)
{
    HWY_DYNAMIC_DISPATCH(scale_columns)(values, factors, rows, columns, out);
}

void weigh_rows(const complex_lanes* values,
                const float* factors,
                int rows,
                int columns,
                int width,
                real_lanes* out)
{
    HWY_DYNAMIC_DISPATCH(weigh_rows)(values, factors, rows, columns, width, out);
}

void weigh_columns(const complex_lanes* values,
                   const real_lanes* weights,
                   int rows,
                   int columns,
                   int width,
                   real_lanes* sums)
{
    HWY_DYNAMIC_DISPATCH(weigh_columns)(values, weights, rows, columns, width, sums);
}

void add_turns(const complex_lanes* received,
               const complex_lanes* left,
               const real_lanes& weight,
               int columns,
               int width,
               complex_lanes* turns)
{
    HWY_DYNAMIC_DISPATCH(add_turns)(received, left, weight, columns, width, turns);
}

} // namespace gr::langevin::kernels
#endif
