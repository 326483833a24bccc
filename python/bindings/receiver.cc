// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"
#include "layout.h"
#include "packet_arrays.h"

#include "support/require.h"
#include "receiver/frame_receiver.h"

#include <pybind11/complex.h>
#include <pybind11/functional.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace gr::langevin;

namespace {

py::dict describe(const frame_report& report)
{
    py::dict result;
    result["valid"] = py::array_t<bool>(static_cast<py::ssize_t>(report.valid.size()),
                                        reinterpret_cast<const bool*>(report.valid.data()));
    result["noise_var"] = array_of(report.noise_var);
    result["distortion"] = array_of(report.distortion);
    result["compression"] = array_of(report.compression);
    result["carrier_offset"] = array_of(report.carrier_offset);
    result["timing"] = array_of(report.timing);
    result["delay"] = array_of(report.delay);
    result["refinements"] = report.refinements;
    return result;
}

py::dict describe_doubts(const frame_report& report)
{
    py::dict result = describe(report);
    result["estimated_ser"] = array_of(report.estimated_ser);
    result["lost_packets"] = report.lost_packets;
    result["dropped_antennas"] = report.dropped_antennas;
    result["clipped_samples"] = report.clipped_samples;
    py::dict notes;
    for (const note& each : report.notes)
        notes[py::str(each.kind)] = each.text;
    result["notes"] = notes;
    return result;
}

py::dict detect(frame_receiver& self,
                const py::array& samples,
                bool soft,
                double seconds,
                const std::optional<deadline::clock>& clock)
{
    const deadline until = clock ? deadline(seconds, *clock) : deadline(seconds);
    const frame_shape& shape = self.shape();
    const sample_type type = checked_type(shape, samples);
    py::array_t<sample> symbols({ shape.symbols, shape.subcarriers, shape.users });
    py::array_t<std::uint8_t> indices({ shape.symbols, shape.subcarriers, shape.users });
    py::array_t<float> llr({ shape.symbols, shape.subcarriers, soft ? self.bits_per_vector() : 0 });
    frame_outputs output;
    output.decided.indices = indices.mutable_data();
    output.decided.symbols = symbols.mutable_data();
    output.decided.llr = soft ? llr.mutable_data() : nullptr;
    std::optional<packet_arrays> packets;
    if (const auto& format = self.settings().packets)
        output.packets =
            packets.emplace(*format, shape.symbols * shape.subcarriers, shape.users).outputs();
    const frame_report* report = nullptr;
    {
        const void* data = samples.data();
        const py::gil_scoped_release no_gil;
        report = &self.detect(data, type, 0, output, until);
    }
    py::dict result = describe_doubts(*report);
    result["cut_short"] = report->counts.cut_short;
    result["symbols"] = symbols;
    result["indices"] = indices;
    result["llr"] = soft ? py::object(llr) : py::none();
    result["packets"] = packets ? py::object(packets->fields()) : py::none();
    result["statistics"] = py::cast(report->counts, py::return_value_policy::copy);
    return result;
}

py::dict process(frame_receiver& self, const py::array& samples)
{
    const frame_shape& shape = self.shape();
    const sample_type type = checked_type(shape, samples);
    const int vectors = shape.symbols * shape.subcarriers;
    py::array_t<sample> channels({ vectors, shape.users, shape.users });
    py::array_t<sample> received({ vectors, 1, shape.users });
    py::array_t<sample> equalized({ shape.symbols, shape.subcarriers, shape.users });
    py::array_t<sample> channel({ shape.subcarriers, shape.antennas, shape.users });
    frame_outputs output;
    output.equalized = equalized.mutable_data();
    output.channel = channel.mutable_data();
    const frame_report* report = nullptr;
    {
        const void* data = samples.data();
        sample* const systems[] = { channels.mutable_data(), received.mutable_data() };
        const py::gil_scoped_release no_gil;
        report = &self.estimate(data, type, systems[0], systems[1], output);
    }
    py::dict result = describe(*report);
    result["H"] = channels;
    result["y"] = received;
    result["equalized"] = equalized;
    result["channel"] = channel;
    return result;
}

} // namespace

void bind_receiver(py::module_& module)
{
    py::class_<frame_receiver>(module, "frame_receiver")
        .def(py::init([](const py::object& layout,
                         const detector_settings& detector,
                         int refinements,
                         const std::optional<packet_format>& packets,
                         int passes) {
            receiver_settings settings;
            settings.detector = detector;
            settings.refinements = refinements;
            settings.packets = packets;
            settings.passes = passes;
            return std::make_unique<frame_receiver>(
                frame_shape(layout_of(layout), detector.num_antennas), settings);
        }))
        .def("detect", &detect)
        .def("process", &process)
        .def("times", [](const frame_receiver& self) {
            const stage_times& times = self.times();
            return std::map<std::string, double>{ { "ofdm", times.ofdm },
                                                  { "pilots", times.pilots },
                                                  { "tracking", times.tracking },
                                                  { "detection", times.detection } };
        });
}
