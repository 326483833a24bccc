// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame_of.h"
#include "packet_arrays.h"

#include "coding/base_graphs.h"
#include "coding/decoding_loop.h"
#include "detect/frame_engine.h"
#include "support/require.h"

#include <pybind11/pybind11.h>

#include <string_view>

namespace py = pybind11;
using namespace gr::langevin;

namespace {

std::uint8_t* flags(array<bool>& values)
{
    return reinterpret_cast<std::uint8_t*>(values.mutable_data());
}

array<std::uint8_t> encode(const ldpc_code& code, const array<std::uint8_t>& bits)
{
    require(bits.ndim() == 2 && bits.shape(1) == code.k(), "bits must be [blocks, k]");
    array<std::uint8_t> sent({ bits.shape(0), py::ssize_t{ code.n() } });
    for (py::ssize_t block = 0; block < bits.shape(0); ++block)
        code.encode(bits.data(block), sent.mutable_data(block));
    return sent;
}

py::tuple
decode(const ldpc_code& code, const array<float>& llr, int iterations, bool stop_early, bool soft)
{
    require(llr.ndim() == 2 && llr.shape(1) == code.n(), "llr must be [blocks, n]");
    const py::ssize_t blocks = llr.shape(0);
    array<std::uint8_t> bits({ blocks, py::ssize_t{ code.k() } });
    array<bool> ok(blocks);
    array<float> extrinsic({ blocks, py::ssize_t{ soft ? code.n() : 0 } });
    const decoded_blocks output{ bits.mutable_data(),
                                 flags(ok),
                                 soft ? extrinsic.mutable_data() : nullptr };
    {
        const py::gil_scoped_release unlocked;
        ldpc_decoder(code).decode(llr.data(), blocks, output, iterations, stop_early);
    }
    return py::make_tuple(bits, ok, extrinsic);
}

array<std::uint8_t>
encode_packet(const packet_format& format, const py::bytes& payload, int user, int index)
{
    const std::string_view bytes = payload;
    array<std::uint8_t> labels(format.stride());
    format.encode(reinterpret_cast<const std::uint8_t*>(bytes.data()),
                  static_cast<int>(std::min<std::size_t>(bytes.size(), 1U << 30)),
                  user,
                  index,
                  labels.mutable_data());
    return labels;
}

py::tuple decode_packets(const packet_format& format, const array<float>& llr)
{
    require(llr.ndim() == 3 && llr.shape(2) == format.bits_per_symbol(),
            "llr must be [vectors, users, bits]");
    const int users = static_cast<int>(llr.shape(1));
    packet_arrays packets(format, llr.shape(0), users);
    const packet_outputs output = packets.outputs();
    {
        const py::gil_scoped_release unlocked;
        read_packets(format, llr.data(), llr.shape(0), users, output);
    }
    return packets.fields();
}

py::tuple receive(const detector_settings& settings,
                  const ldpc_code& code,
                  const samples& channel,
                  const samples& received,
                  const disturbance& noise,
                  int passes)
{
    const frame input = frame_of(channel, received, settings);
    frame_engine reducer(settings);
    check_disturbance(noise, settings.num_antennas, settings.num_users);
    const int width = settings.constellations.front().bits_per_symbol();
    require(code.n() % width == 0, "a code block must be a whole number of symbols");
    decoding_loop loop(settings, { code, width, code.n() / width, {} }, passes);
    loop_counts counts;
    {
        const py::gil_scoped_release unlocked;
        systems reduced;
        reducer.reduce(input, noise, reduced);
        loop.start(reduced.num_positions);
        counts = loop.run(reduced, 0);
    }
    const code_blocks& blocks = loop.blocks();
    array<std::uint8_t> bits({ settings.num_users, blocks.per_user(), code.k() },
                             blocks.bits().data());
    array<bool> ok({ settings.num_users, blocks.per_user() });
    std::copy(blocks.ok().begin(), blocks.ok().end(), flags(ok));
    return py::make_tuple(bits, ok, counts.passes, counts.trajectory_steps);
}

} // namespace

void bind_coding(py::module_& module)
{
    py::class_<ldpc_code>(module, "ldpc_code")
        .def(py::init<int, int, int, int>())
        .def_static("from_graph", &ldpc_code::from_graph)
        .def("k", &ldpc_code::k)
        .def("n", &ldpc_code::n)
        .def("graph", &ldpc_code::graph)
        .def("lifting", &ldpc_code::lifting)
        .def("encode", &encode)
        .def("decode", &decode);
    module.attr("ldpc_iterations") = ldpc_decoder::default_iterations;
    module.attr("default_passes") = default_passes;
    module.def("receive", &receive);
    module.def("is_lifting_size", &is_lifting_size);

    py::class_<packet_format>(module, "packet_format")
        .def_static("pdu", &packet_format::pdu)
        .def_static("agora",
                    &packet_format::agora,
                    py::arg("code"),
                    py::arg("subcarriers"),
                    py::arg("bits_per_symbol"),
                    py::arg("scrambled"),
                    py::arg("first_user") = 0)
        .def("code", &packet_format::code)
        .def("bits_per_symbol", &packet_format::bits_per_symbol)
        .def("stride", &packet_format::stride)
        .def("max_payload", &packet_format::max_payload)
        .def("encode", &encode_packet)
        .def("decode", &decode_packets);
}
