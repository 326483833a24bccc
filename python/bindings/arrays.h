// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/plan.h"

#include <pybind11/numpy.h>

#include <functional>

namespace gr::langevin {

template <typename T>
pybind11::array_t<T> array_of(const std::vector<T>& values)
{
    return pybind11::array_t<T>(static_cast<pybind11::ssize_t>(values.size()), values.data());
}

/// [row, column, tone]
template <typename Result, typename T, typename Get>
pybind11::array untiled(const frame_plan& plan, const kernels::tiled<T>& values, Get get)
{
    pybind11::array_t<Result> result({ values.rows(), values.columns(), plan.tones() });
    Result* out = result.mutable_data();
    for (int row = 0; row < values.rows(); ++row)
        for (int column = 0; column < values.columns(); ++column)
            for (int tone = 0; tone < plan.tones(); ++tone)
                *out++ = std::invoke(get,
                                     values.row(tone / kernels::lane_count, row)[column],
                                     tone % kernels::lane_count);
    return result;
}

} // namespace gr::langevin
