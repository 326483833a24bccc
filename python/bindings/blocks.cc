// SPDX-License-Identifier: GPL-3.0-or-later
#include "layout.h"

#include "blocks/fragments.h"
#include "blocks/modulation_leader.h"
#include "blocks/neighbours.h"
#include "blocks/user_splitter.h"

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
        .def("_set_deadline", &Block::set_deadline, no_gil())
        .def("_set_live", &Block::set_live, no_gil())
        .def("_deadline", &Block::deadline)
        .def("live", &Block::live)
        .def("_constellations", &Block::constellations)
        .def("_schedule", &Block::schedule)
        .def("method", &Block::method)
        .def("budget", &Block::budget)
        .def("_totals", &Block::totals);
}

void lead(mimo_detector& detector, const channel_estimator::sptr& estimator)
{
    dynamic_cast<modulation_leader&>(detector).lead(
        [estimator](const auto& constellations) { estimator->set_constellations(constellations); });
}

py::list split(const py::bytes& pdu, std::uint32_t number, int max_payload)
{
    const std::string given = pdu;
    py::list payloads;
    for (const byte_string& each : split_pdu({ given.begin(), given.end() }, number, max_payload))
        payloads.append(py::bytes(reinterpret_cast<const char*>(each.data()), each.size()));
    return payloads;
}

} // namespace

// The Python classes of the same names derive from these, and give them keywords and defaults.
void bind_blocks(py::module_& module)
{
    module.def("split_pdu", &split);
    module.def("stream_group", [](const gr::basic_block_sptr& block) {
        return stream_group(dynamic_cast<const gr::block&>(*block));
    });

    py::class_<user_splitter, gr::block, gr::basic_block, std::shared_ptr<user_splitter>>(
        module, "user_splitter")
        .def(py::init([](const std::vector<int>& widths,
                         int vectors,
                         int bytes,
                         const std::vector<std::string>& keys) {
            return gnuradio::make_block_sptr<user_splitter>(widths, vectors, bytes, keys);
        }));

    py::enum_<detector_output>(module, "detector_output")
        .value("labels", detector_output::labels)
        .value("points", detector_output::points)
        .value("llr", detector_output::llr);

    bind_detecting_block<mimo_detector>(module, "mimo_detector")
        .def(py::init(&mimo_detector::make))
        .def("_set_noise", &mimo_detector::set_noise, no_gil())
        .def("_set_distortion", &mimo_detector::set_distortion, no_gil())
        .def("_noise", &mimo_detector::noise)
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
        .def("refinements", &uplink_receiver::refinements)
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
