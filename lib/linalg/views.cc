// SPDX-License-Identifier: GPL-3.0-or-later
#include "linalg/views.h"

#include "kernels/complex_product.h"
#include "kernels/sample_rows.h"

#include <algorithm>

namespace gr::langevin::views {
namespace {

void run_product(const_view a, const_view b, bool adjoint, view out, bool subtract)
{
    kernels::multiply(kernels::complex_product<float>{ a.rows,
                                                       a.columns,
                                                       out.columns,
                                                       a.data,
                                                       a.stride,
                                                       b.data,
                                                       adjoint ? b.stride : 1,
                                                       adjoint ? 1 : b.stride,
                                                       adjoint,
                                                       out.data,
                                                       out.stride,
                                                       subtract });
}

kernels::sample_columns columns_of(const_view a) { return { a.data, a.rows, a.columns, a.stride }; }

} // namespace

view store::shape(int new_rows, int new_columns)
{
    d_values.resize(std::max(d_values.size(), static_cast<std::size_t>(new_rows) * new_columns));
    rows = new_rows;
    columns = new_columns;
    return *this;
}

void multiply(const_view a, const_view b, view out) { run_product(a, b, false, out, false); }

void multiply_adjoint(const_view a, const_view b, view out) { run_product(a, b, true, out, false); }

void subtract_product(const_view a, const_view b, view out) { run_product(a, b, false, out, true); }

void subtract_product_adjoint(const_view a, const_view b, view out)
{
    run_product(a, b, true, out, true);
}

void adjoint(const_view a, view out)
{
    for (int column = 0; column < a.columns; ++column)
        for (int row = 0; row < a.rows; ++row)
            out(column, row) = a(row, column);
    conjugate(out, out);
}

void conjugate(const_view a, view out)
{
    for (int column = 0; column < a.columns; ++column) {
        const auto* from = reinterpret_cast<const float*>(a.column(column));
        auto* to = reinterpret_cast<float*>(out.column(column));
        for (int part = 0; part < 2 * a.rows; part += 2) {
            const float real = from[part];
            const float imag = from[part + 1];
            to[part] = real;
            to[part + 1] = -imag;
        }
    }
}

void copy(const_view a, view out)
{
    for (int column = 0; column < a.columns; ++column)
        std::copy_n(a.column(column), a.rows, out.column(column));
}

void set_zero(view out)
{
    for (int column = 0; column < out.columns; ++column)
        std::fill_n(out.column(column), out.rows, sample());
}

void zero_row(view out, int row)
{
    for (int column = 0; column < out.columns; ++column)
        out(row, column) = 0;
}

void add_scaled(const_view a, float factor, view out)
{
    for (int column = 0; column < a.columns; ++column) {
        const auto* from = reinterpret_cast<const float*>(a.column(column));
        auto* to = reinterpret_cast<float*>(out.column(column));
        for (int part = 0; part < 2 * a.rows; ++part)
            to[part] += factor * from[part];
    }
}

void scale_rows(const_view a, const float* factors, view out)
{
    kernels::scale_rows(columns_of(a), factors, out.data, out.stride);
}

void row_energies(const_view a, float* energies) { kernels::row_energies(columns_of(a), energies); }

void column_energies(const_view a, float* energies)
{
    kernels::column_energies(columns_of(a), energies);
}

double energy(const_view a)
{
    constexpr int batch = 64;
    float energies[batch];
    double sum = 0;
    for (int first = 0; first < a.columns; first += batch) {
        const int count = std::min(batch, a.columns - first);
        column_energies(a.some_columns(first, count), energies);
        for (int i = 0; i < count; ++i)
            sum += energies[i];
    }
    return sum;
}

} // namespace gr::langevin::views
