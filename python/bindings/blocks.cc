// SPDX-License-Identifier: GPL-3.0-or-later
#include "layout.h"

#include "blocks/modulation_leader.h"

#include <gnuradio/langevin/channel_estimator.h>
#include <gnuradio/langevin/frame_synchronizer.h>
#include <gnuradio/langevin/mimo_detector.h>
#include <gnuradio/langevin/uplink_receiver.h>

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace gr::langevin;

namespace {

using no_gil = py::call_guard<py::gil_scoped_release>;

template <typename Block>
auto bind_detecting_block(py::module_& module, const char* name)
{
    return py::class_<Block, gr::sync_block, gr::block, gr::basic_block, typename Block::sptr>(
               module, name)
        .def("_set_constellations", &Block::set_constellations, no_gil())
        .def("_set_schedule", &Block::set_schedule, no_gil())
        .def("_set_method", &Block::set_method, no_gil())
        .def("_set_budget", &Block::set_budget, no_gil())
        .def("_totals", &Block::totals);
}

void lead(mimo_detector& detector, const channel_estimator::sptr& estimator)
{
    dynamic_cast<modulation_leader&>(detector).lead(
        [estimator](const auto& constellations) { estimator->set_constellations(constellations); });
}

} // namespace

// The Python classes of the same names derive from these, and give them keywords and defaults.
void bind_blocks(py::module_& module)
{
    bind_detecting_block<mimo_detector>(module, "mimo_detector")
        .def(py::init(&mimo_detector::make))
        .def("_set_noise", &mimo_detector::set_noise, no_gil())
        .def("_set_distortion", &mimo_detector::set_distortion, no_gil())
        .def("_lead", &lead);

    py::enum_<receiver_output>(module, "receiver_output")
        .value("labels", receiver_output::labels)
        .value("points", receiver_output::points)
        .value("llr", receiver_output::llr)
        .value("equalized", receiver_output::equalized)
        .value("valid", receiver_output::valid)
        .value("estimated_ser", receiver_output::estimated_ser)
        .value("payloads", receiver_output::payloads)
        .value("lengths", receiver_output::lengths)
        .value("packet_ok", receiver_output::packet_ok);

    bind_detecting_block<uplink_receiver>(module, "uplink_receiver")
        .def(py::init([](const py::object& layout,
                         const detector_settings& detector,
                         int refinements,
                         const std::string& samples,
                         const std::string& labelling,
                         const std::vector<receiver_output>& outputs,
                         bool tag_statistics,
                         const std::optional<packet_format>& packets,
                         int passes) {
            return uplink_receiver::make(layout_of(layout),
                                         detector.num_antennas,
                                         { detector,
                                           refinements,
                                           type_named(samples),
                                           labelling,
                                           outputs,
                                           tag_statistics,
                                           packets,
                                           passes });
        }))
        .def("_set_refinements", &uplink_receiver::set_refinements, no_gil());

    py::class_<frame_synchronizer, gr::block, gr::basic_block, frame_synchronizer::sptr>(
        module, "frame_synchronizer")
        .def(py::init(
            [](const py::object& layout, int antennas, const std::string& type, double rate) {
                return frame_synchronizer::make(
                    layout_of(layout), antennas, type_named(type), rate);
            }))
        .def("frames", &frame_synchronizer::frames, "Frames output so far.")
        .def("relocks",
             &frame_synchronizer::relocks,
             "Frames that did not begin a whole number of frames after the one before.");
}
