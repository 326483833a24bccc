// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame_of.h"

#include "modulation/alphabet.h"
#include "support/require.h"
#include "detect/langevin/spectral_annealer.h"
#include "kernels/machine.h"

#include <gnuradio/langevin/detector.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>

namespace py = pybind11;
using namespace gr::langevin;

namespace {

py::tuple detect(detector& self,
                 const samples& channel,
                 const samples& received,
                 const disturbance& noise,
                 bool soft,
                 const std::optional<array<float>>& prior,
                 double deadline)
{
    frame input = frame_of(channel, received, self.settings());
    input.deadline = deadline;
    if (prior) {
        const py::ssize_t bits = received.shape(0) * received.shape(1) * self.bits_per_vector();
        require(
            prior->size() == bits, "the prior has ", prior->size(), " LLRs for ", bits, " bits");
        input.prior = prior->data();
    }
    const int users = self.settings().num_users;
    samples symbols({ input.num_channels, input.num_symbols, users });
    array<std::uint8_t> indices({ input.num_channels, input.num_symbols, users });
    array<bool> valid({ input.num_channels, input.num_symbols });
    std::optional<array<float>> llr;
    if (soft)
        llr.emplace(
            std::vector<int>{ input.num_channels, input.num_symbols, self.bits_per_vector() });
    const decisions output{ indices.mutable_data(),
                            symbols.mutable_data(),
                            llr ? llr->mutable_data() : nullptr,
                            reinterpret_cast<std::uint8_t*>(valid.mutable_data()) };
    statistics counts;
    {
        const py::gil_scoped_release unlocked;
        counts = self.detect(input, noise, output);
    }
    return py::make_tuple(symbols, indices, llr, valid, counts);
}

array<float> spectral_trace(const detector_settings& given,
                            const samples& channel,
                            const samples& received,
                            double noise_var,
                            const array<float>& draws)
{
    const detector_settings settings = detector(given).settings();
    const schedule& plan = settings.schedule;
    const std::vector<py::ssize_t> shape{ py::ssize_t{ plan.levels } * plan.steps_per_level,
                                          plan.trajectories,
                                          py::ssize_t{ 2 } * settings.num_users };
    require(draws.size() == (1 + shape[0]) * shape[1] * shape[2],
            "draws must be [",
            1 + shape[0],
            ", ",
            shape[1],
            ", ",
            shape[2],
            "]");
    require(received.size() > 0, "y is empty");
    const alphabet users(settings.constellations);
    factored_channel factored(users.axes());
    factored.load(
        frame_of(channel, received, settings), settings.num_antennas, 0, settings.seed, 1);
    require(factored.num_vectors() > 0, "H or y is NaN, infinite or all zero");
    factored.set_noise_var(noise_var);
    spectral_annealer dynamic(plan);
    dynamic.prepare(factored);
    return array<float>(shape, dynamic.trace(factored, draws.data()).data());
}

void bind_settings(py::module_& m)
{
    py::class_<constellation>(m, "constellation")
        .def(py::init<const std::string&, const std::string&>())
        .def_static("from_points",
                    py::overload_cast<const std::vector<std::complex<float>>&, bool>(
                        &constellation::from_points))
        .def("scale", &constellation::scale)
        .def("points", &constellation::points)
        .def("bits_per_symbol", &constellation::bits_per_symbol);

    py::class_<schedule>(m, "schedule")
        .def(py::init<>())
        .def_static("preset", &schedule::preset)
        .def("check", &schedule::check)
        .def_readwrite("dynamic", &schedule::dynamic)
        .def_readwrite("levels", &schedule::levels)
        .def_readwrite("steps_per_level", &schedule::steps_per_level)
        .def_readwrite("trajectories", &schedule::trajectories)
        .def_readwrite("sigma_first", &schedule::sigma_first)
        .def_readwrite("sigma_last", &schedule::sigma_last)
        .def_readwrite("step_size", &schedule::step_size)
        .def_readwrite("temperature", &schedule::temperature)
        .def_readwrite("momentum", &schedule::momentum)
        .def_readwrite("memory", &schedule::memory)
        .def_readwrite("noise_inflation", &schedule::noise_inflation)
        .def_readwrite("smoothing", &schedule::smoothing)
        .def_readwrite("rounds", &schedule::rounds)
        .def_readwrite("agreement", &schedule::agreement)
        .def_readwrite("screening", &schedule::screening)
        .def_readwrite("tree_width", &schedule::tree_width)
        .def_readwrite("tree_margin", &schedule::tree_margin)
        .def_readwrite("confidence", &schedule::confidence);

    py::enum_<disturbance::noise_model>(m, "noise_model")
        .value("white", disturbance::noise_model::white)
        .value("per_antenna", disturbance::noise_model::per_antenna)
        .value("covariance", disturbance::noise_model::covariance)
        .value("impulsive", disturbance::noise_model::impulsive);

    py::class_<disturbance>(m, "disturbance")
        .def(py::init<>())
        .def_readwrite("model", &disturbance::model)
        .def_readwrite("noise_var", &disturbance::noise_var)
        .def_readwrite("antenna_noise_var", &disturbance::antenna_noise_var)
        .def_readwrite("noise_covariance", &disturbance::noise_covariance)
        .def_readwrite("distortion", &disturbance::distortion)
        .def_readwrite("estimate_distortion", &disturbance::estimate_distortion);

    py::class_<detector_settings>(m, "detector_settings")
        .def(py::init<>())
        .def_readwrite("num_antennas", &detector_settings::num_antennas)
        .def_readwrite("num_users", &detector_settings::num_users)
        .def_readwrite("constellations", &detector_settings::constellations)
        .def_readwrite("method", &detector_settings::method)
        .def_readwrite("schedule", &detector_settings::schedule)
        .def_readwrite("width", &detector_settings::width)
        .def_readwrite("node_limit", &detector_settings::node_limit)
        .def_readwrite("model", &detector_settings::model)
        .def_readwrite("budget", &detector_settings::budget)
        .def_readwrite("threads", &detector_settings::threads)
        .def_readwrite("seed", &detector_settings::seed);
}

} // namespace

void bind_core(py::module_& m)
{
    bind_settings(m);

    py::class_<statistics>(m, "statistics")
        .def_readonly("vectors", &statistics::vectors)
        .def_readonly("invalid", &statistics::invalid)
        .def_readonly("settled_linear", &statistics::settled_linear)
        .def_readonly("settled_tree", &statistics::settled_tree)
        .def_readonly("settled_langevin", &statistics::settled_langevin)
        .def_readonly("unfinished", &statistics::unfinished)
        .def_readonly("trajectory_steps", &statistics::trajectory_steps)
        .def_readonly("noise_var", &statistics::noise_var)
        .def_readonly("misfit", &statistics::misfit)
        .def_readonly("cut_short", &statistics::cut_short);

    py::class_<detector>(m, "detector")
        .def(py::init<const detector_settings&>())
        .def("bits_per_vector", &detector::bits_per_vector)
        .def("detect",
             &detect,
             py::arg(),
             py::arg(),
             py::arg(),
             py::arg(),
             py::arg("prior") = py::none(),
             py::arg("deadline") = 0.0);

    m.attr("max_antennas") = max_antennas;
    m.attr("max_users") = max_users;
    m.def("spectral_trace", &spectral_trace);
    m.def("simd_target", &simd_target);
    m.def("simd_targets", &kernels::simd_targets);
    m.def("select_simd_target", &kernels::select_simd_target);
    m.def(
        "run_multiply_adds", &kernels::run_multiply_adds, py::call_guard<py::gil_scoped_release>());
}
