// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/receiver_ports.h"
#include "support/require.h"
#include "receiver/demodulator.h"
#include "receiver/link_estimator.h"

#include <gnuradio/langevin/channel_estimator.h>
#include <gnuradio/langevin/frame_synchronizer.h>
#include <gnuradio/langevin/ofdm_front_end.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <mutex>

namespace py = pybind11;
using namespace gr::langevin;

namespace {

/// From the Python class FrameLayout.
frame_layout layout_of(const py::object& layout)
{
    const auto read = [](const py::object& owner, const char* name, auto& field) {
        try {
            field = owner.attr(name).cast<std::decay_t<decltype(field)>>();
        } catch (const py::cast_error&) {
            require(false, "the layout's ", name, " is out of range or of the wrong type");
        }
    };
    const auto read_positions = [&](const char* name, std::vector<frame_layout::position>& field) {
        std::vector<std::pair<int, int>> pairs;
        read(layout, name, pairs);
        for (const auto& [slot, start] : pairs)
            field.push_back({ slot, start });
    };
    frame_layout result;
    const py::object tones = layout.attr("tones");
    read(tones, "training", result.training);
    read(tones, "data_bins", result.data_bins);
    read(tones, "tracking_bins", result.tracking_bins);
    read(tones, "tracking_values", result.tracking_values);
    read(layout, "cp_len", result.cp_len);
    read(layout, "slot_len", result.slot_len);
    read(layout, "slot_times", result.slot_times);
    read(layout, "frame_len", result.frame_len);
    read(layout, "pilot_repeats", result.pilot_repeats);
    read(layout, "pilot_stride", result.pilot_stride);
    read(layout, "max_offset", result.max_offset);
    read_positions("pilots", result.pilots);
    read_positions("symbols", result.symbols);
    return result;
}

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

sample_type type_named(const std::string& name)
{
    require(name == "fc32" || name == "sc16", "sample_type must be fc32 or sc16, not ", name);
    return name == "fc32" ? sample_type::fc32 : sample_type::sc16;
}

} // namespace

// The classes of the receiver package derive from these, and give them keywords and defaults.
void bind_receiver(py::module_& module)
{
    using constellations = std::vector<constellation>;

    py::class_<frame_synchronizer, gr::block, gr::basic_block, frame_synchronizer::sptr>(
        module, "frame_synchronizer")
        .def(py::init([](const py::object& layout, int antennas) {
            return frame_synchronizer::make(layout_of(layout), antennas);
        }))
        .def("frames", &frame_synchronizer::frames, "Frames output so far.")
        .def("relocks",
             &frame_synchronizer::relocks,
             "Frames that did not begin a whole number of frames after the one before.");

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
        .def("set_refinements",
             &channel_estimator::set_refinements,
             py::arg("refinements"),
             "Applies from the next frame.");

    py::class_<bound_receiver>(module, "frame_receiver")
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
