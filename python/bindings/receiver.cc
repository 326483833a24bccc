// SPDX-License-Identifier: GPL-3.0-or-later
#include "layout.h"
#include "packet_arrays.h"

#include "blocks/receiver_ports.h"
#include "support/require.h"
#include "receiver/demodulator.h"
#include "receiver/frame_receiver.h"
#include "receiver/link_estimator.h"

#include <gnuradio/langevin/channel_estimator.h>
#include <gnuradio/langevin/ofdm_front_end.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <mutex>

namespace py = pybind11;
using namespace gr::langevin;

namespace {

template <typename T>
py::array_t<T> array_of(const std::vector<T>& values)
{
    return py::array_t<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

/// The front end and the channel estimator, without a flowgraph.
class bound_receiver
{
public:
    bound_receiver(const frame_shape& shape,
                   const std::vector<constellation>& constellations,
                   int refinements,
                   int threads)
        : d_spectra_bytes(spectra_bytes(shape)),
          d_refinements(refinements),
          d_demodulator(shape, threads),
          d_estimator(shape, constellations, threads)
    {
        link_bytes(shape); // for its limits
        check_refinements(refinements);
    }

    py::dict process(const py::array& samples)
    {
        const auto type = samples.dtype().kind() == 'i' ? sample_type::sc16 : sample_type::fc32;
        const int bytes = frame_bytes(d_estimator.shape(), type);
        require(samples.nbytes() == bytes && (samples.flags() & py::array::c_style) != 0,
                "a frame is ",
                bytes,
                " contiguous bytes, not ",
                samples.nbytes());
        const frame_shape& shape = d_estimator.shape();
        const int vectors = shape.symbols * shape.subcarriers;
        py::array_t<sample> channel({ vectors, shape.users, shape.users });
        py::array_t<sample> received({ vectors, 1, shape.users });
        py::array_t<sample> equalized({ shape.symbols, shape.subcarriers, shape.users });
        py::array_t<sample> antenna_channel({ shape.subcarriers, shape.antennas, shape.users });
        const link_outputs outputs{ channel.mutable_data(),
                                    received.mutable_data(),
                                    equalized.mutable_data(),
                                    nullptr,
                                    antenna_channel.mutable_data() };

        std::vector<sample> pilots(d_spectra_bytes[0] / sizeof(sample));
        std::vector<sample> symbols(d_spectra_bytes[1] / sizeof(sample));
        std::vector<float> measurements(d_spectra_bytes[2] / sizeof(float));
        const spectra between{ pilots.data(), symbols.data(), measurements.data() };
        link_report report;
        {
            const void* data = samples.data();
            const py::gil_scoped_release no_gil;
            const std::lock_guard lock(d_mutex);
            d_demodulator.process(data, type, between);
            report = d_estimator.process(
                { between.pilots, between.symbols, between.measurements }, d_refinements, outputs);
        }

        py::dict result;
        result["H"] = channel;
        result["y"] = received;
        result["equalized"] = equalized;
        result["channel"] = antenna_channel;
        result["valid"] = array_of(report.valid).attr("astype")("bool");
        result["noise_var"] = array_of(report.noise_var);
        result["distortion"] = array_of(report.distortion);
        result["compression"] = array_of(report.compression);
        result["carrier_offset"] = array_of(report.carrier_offset);
        result["timing"] = py::array_t<float>(shape.antennas, between.timing(shape));
        result["delay"] = py::array_t<float>(shape.users, between.user_delay(shape));
        result["refinements"] = report.refinements;
        return result;
    }

private:
    std::vector<int> d_spectra_bytes;
    int d_refinements;
    demodulator d_demodulator;
    link_estimator d_estimator;
    std::mutex d_mutex;
};

py::dict describe(const frame_report& report)
{
    py::dict result;
    result["valid"] = py::array_t<bool>(static_cast<py::ssize_t>(report.valid.size()),
                                        reinterpret_cast<const bool*>(report.valid.data()));
    result["estimated_ser"] = array_of(report.estimated_ser);
    result["noise_var"] = array_of(report.noise_var);
    result["distortion"] = array_of(report.distortion);
    result["compression"] = array_of(report.compression);
    result["carrier_offset"] = array_of(report.carrier_offset);
    result["timing"] = array_of(report.timing);
    result["delay"] = array_of(report.delay);
    result["refinements"] = report.refinements;
    result["lost_packets"] = report.lost_packets;
    result["dropped_antennas"] = report.dropped_antennas;
    result["clipped_samples"] = report.clipped_samples;
    py::dict notes;
    for (const note& each : report.notes)
        notes[py::str(each.kind)] = each.text;
    result["notes"] = notes;
    return result;
}

sample_type checked_type(const frame_shape& shape, const py::array& samples)
{
    const auto type = samples.dtype().kind() == 'i' ? sample_type::sc16 : sample_type::fc32;
    const std::int64_t bytes = std::int64_t{ shape.slots } * shape.antennas *
                               shape.layout.slot_len * bytes_per_sample(type);
    require(samples.nbytes() == bytes && (samples.flags() & py::array::c_style) != 0,
            "a frame is ",
            bytes,
            " contiguous bytes, not ",
            samples.nbytes());
    return type;
}

py::dict detect(frame_receiver& self, const py::array& samples, bool soft)
{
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
        report = &self.detect(data, type, 0, output);
    }
    py::dict result = describe(*report);
    result["symbols"] = symbols;
    result["indices"] = indices;
    result["llr"] = soft ? py::object(llr) : py::none();
    result["packets"] = packets ? py::object(packets->fields()) : py::none();
    result["statistics"] = py::cast(report->counts, py::return_value_policy::copy);
    return result;
}

} // namespace

// The classes of the receiver package derive from these, and give them keywords and defaults.
void bind_receiver(py::module_& module)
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
        .def("set_refinements",
             &channel_estimator::set_refinements,
             py::arg("refinements"),
             "Applies from the next frame.");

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
        .def("times", [](const frame_receiver& self) {
            const stage_times& times = self.times();
            return std::map<std::string, double>{ { "ofdm", times.ofdm },
                                                  { "pilots", times.pilots },
                                                  { "tracking", times.tracking },
                                                  { "detection", times.detection } };
        });

    py::class_<bound_receiver>(module, "frame_processor")
        .def(py::init([](const py::object& layout,
                         int antennas,
                         const constellations& points,
                         int refinements,
                         int threads) {
            return std::make_unique<bound_receiver>(
                frame_shape(layout_of(layout), antennas), points, refinements, threads);
        }))
        .def("process", &bound_receiver::process);
}
