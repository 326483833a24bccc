// SPDX-License-Identifier: GPL-3.0-or-later
// Symmetric matrices with one matrix in each lane.
#if defined(LANGEVIN_LANE_CHOLESKY_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef LANGEVIN_LANE_CHOLESKY_INL_H
#undef LANGEVIN_LANE_CHOLESKY_INL_H
#else
#define LANGEVIN_LANE_CHOLESKY_INL_H
#endif

#include "kernels/lane_math-inl.h"

#include <cstddef>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {

/// An array of values, each with all its lanes.
struct lane_array {
    float* data;

    HWY_INLINE lane_vector operator[](std::ptrdiff_t i) const
    {
        return hn::Load(lane_tag(), data + i * lane_width);
    }
    HWY_INLINE void set(std::ptrdiff_t i, lane_vector value) const
    {
        hn::Store(value, lane_tag(), data + i * lane_width);
    }
    HWY_INLINE float& at(std::ptrdiff_t i, int lane) const { return data[i * lane_width + lane]; }
    HWY_INLINE lane_array from(std::ptrdiff_t i) const { return { data + i * lane_width }; }
};

/// A lower triangle is stored in panels of this many rows, each panel column by column. Sizes
/// are multiples of it, and the tiles on the diagonal are whole.
inline constexpr std::ptrdiff_t panel = 4;

constexpr std::ptrdiff_t triangle_index(std::ptrdiff_t row, std::ptrdiff_t column)
{
    const std::ptrdiff_t first = row / panel * panel;
    return first * (first + panel) / 2 + column * panel + row - first;
}

/// tile[c][r] -= the sum over k of a[k][r] b[k][c].
HWY_INLINE void subtract_products(lane_array a, lane_array b, std::ptrdiff_t count, lane_array tile)
{
    constexpr int width = HWY_ARCH_X86 && HWY_TARGET > HWY_AVX3 ? 2 : 4; // by the registers
    for (int first = 0; first < panel; first += width) {
        lane_vector sums[width][panel];
#pragma GCC unroll 16
        for (int i = 0; i < width * panel; ++i)
            sums[i / panel][i % panel] = tile[first * panel + i];
        for (std::ptrdiff_t k = 0; k < count * panel; k += panel) {
#pragma GCC unroll 16
            for (int i = 0; i < width * panel; ++i)
                sums[i / panel][i % panel] = hn::NegMulAdd(
                    a[k + i % panel], b[k + first + i / panel], sums[i / panel][i % panel]);
        }
#pragma GCC unroll 16
        for (int i = 0; i < width * panel; ++i)
            tile.set(first * panel + i, sums[i / panel][i % panel]);
    }
}

/// y -= A x.
HWY_INLINE void subtract_symmetric_product(lane_array a, int size, lane_array x, lane_array y)
{
    for (std::ptrdiff_t first = 0; first < size; first += panel) {
        const lane_array rows = a.from(triangle_index(first, 0));
        lane_vector own[panel];
        lane_vector sums[panel];
        for (int r = 0; r < panel; ++r) {
            own[r] = x[first + r];
            sums[r] = y[first + r];
        }
        for (std::ptrdiff_t column = 0; column < first + panel; ++column) {
            lane_vector mirrored = y[column];
            for (int r = 0; r < panel; ++r) {
                sums[r] = hn::NegMulAdd(rows[column * panel + r], x[column], sums[r]);
                mirrored = hn::NegMulAdd(rows[column * panel + r], own[r], mirrored);
            }
            y.set(column, mirrored);
        }
        for (int r = 0; r < panel; ++r)
            y.set(first + r, sums[r]);
    }
}

/// L L' = A + diag(added), with the reciprocals on L's diagonal. `pivots` gets the squares of
/// that diagonal without `added`, which a subtraction could not recover where `added` is large.
HWY_INLINE void factorise(lane_array a, lane_array added, int size, lane_array l, lane_array pivots)
{
    const lane_tag d;
    for (std::ptrdiff_t first = 0; first < size; first += panel) {
        const lane_array rows = l.from(triangle_index(first, 0));
        for (std::ptrdiff_t column = 0; column <= first; column += panel) {
            const lane_array tile = rows.from(column * panel);
            const lane_array above = l.from(triangle_index(column, 0));
            const lane_array diagonal = above.from(column * panel);
            for (int i = 0; i < panel * panel; ++i)
                tile.set(i, a[triangle_index(first, column) + i]);
            subtract_products(rows, above, column, tile);
#pragma GCC unroll 4
            for (int c = 0; c < panel; ++c) {
                lane_vector entries[panel];
                for (int r = 0; r < panel; ++r) {
                    entries[r] = tile[c * panel + r];
                    for (int k = 0; k < c; ++k)
                        entries[r] =
                            hn::NegMulAdd(tile[k * panel + r], diagonal[k * panel + c], entries[r]);
                }
                lane_vector scale = diagonal[c * panel + c];
                if (column == first) {
                    const lane_vector pivot = hn::Max(entries[c], hn::Zero(d));
                    pivots.set(first + c, pivot);
                    scale = hn::Div(hn::Set(d, 1), hn::Sqrt(hn::Add(pivot, added[first + c])));
                    entries[c] = hn::Set(d, 1);
                }
                for (int r = 0; r < panel; ++r)
                    tile.set(c * panel + r, hn::Mul(entries[r], scale));
            }
        }
    }
}

/// Solves the diagonal tile's four rows in place, for values that lie `step` apart.
HWY_INLINE void solve_tile(lane_array diagonal, lane_array x, std::ptrdiff_t step)
{
    lane_vector solved[panel];
#pragma GCC unroll 4
    for (int r = 0; r < panel; ++r) {
        solved[r] = x[r * step];
        for (int k = 0; k < r; ++k)
            solved[r] = hn::NegMulAdd(diagonal[k * panel + r], solved[k], solved[r]);
        solved[r] = hn::Mul(solved[r], diagonal[r * panel + r]);
        x.set(r * step, solved[r]);
    }
}

/// x = inverse(L) x.
HWY_INLINE void solve_forwards(lane_array l, int size, lane_array x)
{
    for (std::ptrdiff_t first = 0; first < size; first += panel) {
        const lane_array rows = l.from(triangle_index(first, 0));
        lane_vector sums[panel];
        for (int r = 0; r < panel; ++r)
            sums[r] = x[first + r];
        for (std::ptrdiff_t k = 0; k < first; ++k)
            for (int r = 0; r < panel; ++r)
                sums[r] = hn::NegMulAdd(rows[k * panel + r], x[k], sums[r]);
        for (int r = 0; r < panel; ++r)
            x.set(first + r, sums[r]);
        solve_tile(rows.from(first * panel), x.from(first), 1);
    }
}

/// The four columns of inverse(L) from `column` on, as [row - column][4].
HWY_INLINE void invert_columns(lane_array l, int size, std::ptrdiff_t column, lane_array columns)
{
    for (std::ptrdiff_t first = column; first < size; first += panel) {
        const lane_array tile = columns.from((first - column) * panel);
        for (int i = 0; i < panel * panel; ++i)
            tile.set(i, hn::Set(lane_tag(), first == column && i % (panel + 1) == 0 ? 1 : 0));
        subtract_products(columns, l.from(triangle_index(first, column)), first - column, tile);
        for (int c = 0; c < panel; ++c)
            solve_tile(l.from(triangle_index(first, first)), tile.from(c), panel);
    }
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
