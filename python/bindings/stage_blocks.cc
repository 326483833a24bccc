// SPDX-License-Identifier: GPL-3.0-or-later
#include "layout.h"

#include <gnuradio/langevin/channel_estimator.h>
#include <gnuradio/langevin/ofdm_front_end.h>

#include <pybind11/pybind11.h>

namespace py = pybind11;
using namespace gr::langevin;

// The classes of the receiver package derive from these, and give them keywords and defaults.
void bind_stage_blocks(py::module_& module)
{
    using constellations = std::vector<constellation>;

    py::class_<ofdm_front_end, gr::sync_block, gr::block, gr::basic_block, ofdm_front_end::sptr>(
        module, "ofdm_front_end")
        .def(py::init(
            [](const py::object& layout, int antennas, const std::string& type, int threads) {
                return ofdm_front_end::make(layout_of(layout), antennas, type_named(type), threads);
            }));

    py::class_<channel_estimator,
               gr::sync_block,
               gr::block,
               gr::basic_block,
               channel_estimator::sptr>(module, "channel_estimator")
        .def(py::init([](const py::object& layout,
                         int antennas,
                         const constellations& points,
                         int refinements,
                         int threads) {
            return channel_estimator::make(
                layout_of(layout), antennas, points, refinements, threads);
        }))
        .def("_set_constellations",
             &channel_estimator::set_constellations,
             py::call_guard<py::gil_scoped_release>())
        .def("_constellations", &channel_estimator::constellations)
        .def("refinements", &channel_estimator::refinements)
        .def("set_refinements",
             &channel_estimator::set_refinements,
             py::arg("refinements"),
             "Applies from the next frame.");
}
