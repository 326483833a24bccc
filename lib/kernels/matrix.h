// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <hwy/aligned_allocator.h>

#include <algorithm>
#include <cstddef>
#include <new>

namespace gr::langevin::kernels {

/// Rows are padded to this many elements: a whole number of vectors on every target.
inline constexpr int row_alignment = 16;

constexpr int round_up(int count, int multiple = row_alignment)
{
    return (count + multiple - 1) / multiple * multiple;
}

/// A row-major matrix with aligned, padded rows, that keeps its memory between uses.
template <typename T>
class matrix
{
public:
    matrix() = default;
    matrix(int rows, int columns) { resize(rows, columns); }

    /// New memory is zero. Reused memory keeps its old values.
    void resize(int rows, int columns)
    {
        d_rows = rows;
        d_stride = round_up(columns);
        if (size() <= d_capacity)
            return;
        d_capacity = 0;
        d_data = hwy::AllocateAligned<T>(size());
        if (!d_data)
            throw std::bad_alloc();
        d_capacity = size();
        fill(T{});
    }

    void fill(T value) { std::fill_n(d_data.get(), size(), value); }

    T* operator[](std::ptrdiff_t row) { return d_data.get() + row * d_stride; }
    const T* operator[](std::ptrdiff_t row) const { return d_data.get() + row * d_stride; }

    int rows() const { return d_rows; }
    /// The padded row length.
    int stride() const { return d_stride; }

private:
    std::size_t size() const { return static_cast<std::size_t>(d_rows) * d_stride; }

    hwy::AlignedFreeUniquePtr<T[]> d_data;
    std::size_t d_capacity = 0;
    int d_rows = 0;
    int d_stride = 0;
};

} // namespace gr::langevin::kernels
