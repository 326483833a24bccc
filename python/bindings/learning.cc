// SPDX-License-Identifier: GPL-3.0-or-later
#include "support/require.h"
#include "detect/learned/unfolded_dynamic.h"

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>

namespace py = pybind11;
using namespace gr::langevin;

namespace {

template <typename T>
using array = py::array_t<T, py::array::c_style | py::array::forcecast>;

array<float> unfolded_trace(const std::string& path,
                            const std::string& modulation,
                            const array<std::complex<float>>& channel,
                            const array<std::complex<float>>& received,
                            const array<float>& draws)
{
    require(channel.ndim() == 2 && received.size() == channel.shape(0) &&
                channel.shape(0) <= max_antennas && channel.shape(1) >= 1 &&
                channel.shape(1) <= max_users,
            "H must be [R, U] and y must be [R]");
    const auto antennas = static_cast<int>(channel.shape(0));
    const auto users = static_cast<int>(channel.shape(1));
    const alphabet symbols(std::vector<constellation>(users, constellation(modulation)));
    const auto model = read_unfolded_model(path, antennas, symbols);
    const py::ssize_t rows = model->trajectories;
    const py::ssize_t count = symbols.axes().count;
    const auto levels = static_cast<py::ssize_t>(model->levels.size());
    require(draws.size() == (1 + levels * model->steps_per_level) * rows * count,
            "draws must be [1 + L T, M, 2U]");

    channel_batch batch(antennas, users);
    batch.load({ 1, 1, channel.data(), received.data() }, 0, 0);
    require(batch.num_vectors() == 1, "H and y must be finite and not zero");

    kernels::matrix<float> step_draws(model->trajectories, symbols.axes().count);
    const float* cursor = draws.data();
    const auto next_draws = [&]() -> const kernels::matrix<float>& {
        for (py::ssize_t row = 0; row < rows; ++row, cursor += count)
            std::copy_n(cursor, count, step_draws[row]);
        return step_draws;
    };
    unfolded_dynamic dynamic(model, symbols.axes());
    dynamic.set_channel(batch);
    dynamic.start(batch, 0, next_draws());
    array<float> trace({ levels, rows, count });
    float* out = trace.mutable_data();
    for (const auto& level : model->levels) {
        for (int step = 0; step < model->steps_per_level; ++step)
            dynamic.advance(level, step, next_draws());
        const auto& amplitudes = dynamic.amplitudes();
        for (py::ssize_t row = 0; row < rows; ++row)
            out = std::copy_n(amplitudes[row], count, out);
    }
    return trace;
}

} // namespace

void bind_learning(py::module_& m)
{
    m.def("unfolded_trace",
          &unfolded_trace,
          "U-Langevin's amplitudes after each level, [L, M, 2U], from given random numbers: the "
          "uniform start and then each step's. Real and imaginary parts alternate.");
}
