// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>
#include <vector>

namespace gr::langevin::kernels {

/// So many independent problems stand side by side: a whole number of vectors on every target.
inline constexpr int lane_count = 16;

constexpr int tiles_for(int count) { return (count + lane_count - 1) / lane_count; }

struct alignas(64) real_lanes {
    float at[lane_count];
};

struct alignas(64) complex_lanes {
    float re[lane_count];
    float im[lane_count];

    std::complex<float> get(int lane) const { return { re[lane], im[lane] }; }
    void set(int lane, std::complex<float> value)
    {
        re[lane] = value.real();
        im[lane] = value.imag();
    }
};

/// A row-major matrix for each tile of `lane_count` subcarriers. It keeps its memory.
template <typename T>
class tiled
{
public:
    /// New memory is zero. Reused memory keeps its old values.
    void resize(int tiles, int rows, int columns)
    {
        d_rows = rows;
        d_columns = columns;
        d_size = std::size_t{ 1 } * tiles * rows * columns;
        d_values.resize(std::max(d_values.size(), d_size));
    }
    void fill(const T& value) { std::fill_n(d_values.begin(), d_size, value); }

    T* row(int tile, int index) { return d_values.data() + offset(tile, index); }
    const T* row(int tile, int index) const { return d_values.data() + offset(tile, index); }
    int rows() const { return d_rows; }
    int columns() const { return d_columns; }

    std::size_t offset(int tile, int index) const
    {
        return (std::size_t{ 1 } * tile * d_rows + index) * d_columns;
    }
    T& operator[](std::size_t index) { return d_values[index]; }
    const T& operator[](std::size_t index) const { return d_values[index]; }

private:
    std::vector<T> d_values;
    std::size_t d_size = 0;
    int d_rows = 0;
    int d_columns = 0;
};

} // namespace gr::langevin::kernels
