// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <vector>

/// Complex single-precision matrices in memory that others own, and their products. Unlike
/// Eigen's, these pick their instruction set at run time and never allocate.
namespace gr::langevin::views {

using sample = std::complex<float>;

/// Column-major, with `stride` samples from one column to the next.
template <typename T>
struct basic_view {
    T* data = nullptr;
    int rows = 0;
    int columns = 0;
    std::ptrdiff_t stride = 0;

    T* column(std::ptrdiff_t index) const { return data + index * stride; }
    T& operator()(int row, std::ptrdiff_t index) const { return column(index)[row]; }
    basic_view some_columns(int first, int count) const
    {
        return { column(first), rows, count, stride };
    }
    operator basic_view<const sample>() const { return { data, rows, columns, stride }; }
};
using view = basic_view<sample>;
using const_view = basic_view<const sample>;

/// A matrix that keeps its memory when it changes shape. It stands in for a view of itself.
class store
{
public:
    /// The values are left as they happen to be.
    view shape(int new_rows, int new_columns);

    operator view() { return { data(), rows, columns, rows }; }
    operator const_view() const { return { data(), rows, columns, rows }; }
    sample* data() { return d_values.data(); }
    const sample* data() const { return d_values.data(); }
    sample* column(std::ptrdiff_t index) { return data() + index * rows; }
    const sample* column(std::ptrdiff_t index) const { return data() + index * rows; }
    sample& operator()(int row, std::ptrdiff_t index) { return column(index)[row]; }
    sample operator()(int row, std::ptrdiff_t index) const { return column(index)[row]; }
    view some_columns(int first, int count) { return { column(first), rows, count, rows }; }

    int rows = 0;
    int columns = 0;

private:
    std::vector<sample> d_values;
};

void multiply(const_view a, const_view b, view out);                 ///< out = a b
void multiply_adjoint(const_view a, const_view b, view out);         ///< out = a b^H
void subtract_product(const_view a, const_view b, view out);         ///< out -= a b
void subtract_product_adjoint(const_view a, const_view b, view out); ///< out -= a b^H

void adjoint(const_view a, view out);
void conjugate(const_view a, view out);
void copy(const_view a, view out);
void set_zero(view out);
void zero_row(view out, int row);
void add_scaled(const_view a, float factor, view out); ///< out += factor a
void scale_rows(const_view a, const float* factors, view out);

void row_energies(const_view a, float* energies);
void column_energies(const_view a, float* energies);
double energy(const_view a);

} // namespace gr::langevin::views
