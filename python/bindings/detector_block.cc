// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/langevin/mimo_detector.h>

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;

// The Python class mimo_detector derives from this, and gives it the keywords of `detect`.
void bind_detector_block(py::module_& module)
{
    using gr::langevin::mimo_detector;
    const py::call_guard<py::gil_scoped_release> no_gil;

    py::class_<mimo_detector, gr::sync_block, gr::block, gr::basic_block, mimo_detector::sptr>(
        module, "mimo_detector")
        .def(py::init(&mimo_detector::make))
        .def("_set_noise", &mimo_detector::set_noise, no_gil)
        .def("_set_distortion", &mimo_detector::set_distortion, no_gil)
        .def("_set_constellations", &mimo_detector::set_constellations, no_gil)
        .def("_set_schedule", &mimo_detector::set_schedule, no_gil)
        .def("_set_method", &mimo_detector::set_method, no_gil)
        .def("_set_budget", &mimo_detector::set_budget, no_gil)
        .def("_totals", &mimo_detector::totals);
}
