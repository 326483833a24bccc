// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame_of.h"

#include "nr/sequences.h"
#include "nr/slot_receiver.h"
#include "nr/transmitter.h"

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <mutex>
#include <string_view>

namespace py = pybind11;
using namespace gr::langevin;

namespace {

/// The Python classes have checked the types.
template <typename T>
void read(const py::object& owner, const char* name, T& field)
{
    if (const py::object value = owner.attr(name); !value.is_none())
        field = value.cast<T>();
}

nr::carrier carrier_of(const py::object& given)
{
    nr::carrier cell;
    read(given, "subcarrier_spacing", cell.subcarrier_spacing);
    read(given, "resource_blocks", cell.resource_blocks);
    read(given, "cell_id", cell.cell_id);
    read(given, "offset_to_carrier", cell.offset_to_carrier);
    read(given, "dc_subcarrier", cell.dc_subcarrier);
    nr::check(cell);
    read(given, "fft_size", cell.fft_size);
    return cell;
}

nr::grant grant_of(const py::object& given)
{
    using nr::grant;
    grant user;
    for (const auto& [name, field] : { std::pair("rnti", &grant::rnti),
                                       { "mcs", &grant::mcs },
                                       { "blocks", &grant::blocks },
                                       { "first_block", &grant::first_block },
                                       { "mcs_table", &grant::mcs_table },
                                       { "first_symbol", &grant::first_symbol },
                                       { "symbols", &grant::symbols },
                                       { "dmrs_type", &grant::dmrs_type },
                                       { "dmrs_length", &grant::dmrs_length },
                                       { "cdm_groups", &grant::cdm_groups },
                                       { "dmrs_id", &grant::dmrs_id },
                                       { "data_id", &grant::data_id },
                                       { "n_scid", &grant::n_scid },
                                       { "rv", &grant::rv },
                                       { "harq_process", &grant::harq_process },
                                       { "tbs_lbrm", &grant::tbs_lbrm },
                                       { "tb_size", &grant::tb_size } })
        read(given, name, user.*field);
    read(given, "ports", user.ports);
    read(given, "dmrs_symbols", user.dmrs_symbols);
    read(given, "new_data", user.new_data);
    read(given, "code_rate", user.code_rate);
    nr::check(user);
    return user;
}

samples transmit(const nr::carrier& cell, const nr::grant& user, const py::bytes& payload, int slot)
{
    nr::check(cell, { user }, slot);
    const std::string_view bytes = payload;
    const std::size_t size = nr::tb_size(user) / 8;
    require(bytes.size() == size,
            "the payload must have the grant's ",
            size,
            " bytes, not ",
            bytes.size());
    samples grid({ user.layers(), nr::slot_symbols, cell.tones() });
    std::complex<float>* values = grid.mutable_data();
    std::fill_n(values, grid.size(), 0);
    {
        const py::gil_scoped_release unlocked;
        nr::transmit(cell, user, reinterpret_cast<const std::uint8_t*>(bytes.data()), slot, values);
    }
    return grid;
}

samples dmrs(const nr::carrier& cell, const nr::grant& user, int slot)
{
    const int symbols = static_cast<int>(user.dmrs_symbols.size());
    samples known({ user.layers(), symbols, nr::block_tones * user.blocks });
    for (int layer = 0; layer < user.layers(); ++layer)
        for (int index = 0; index < symbols; ++index) {
            const auto values = nr::dmrs(cell, user, slot, index, layer);
            std::copy(values.begin(), values.end(), known.mutable_data(layer, index));
        }
    return known;
}

/// Python's threads may share one.
class receiver : nr::slot_receiver
{
public:
    using slot_receiver::slot_receiver;

    std::vector<py::tuple>
    decode(const samples& grid, const std::vector<nr::grant>& users, int slot)
    {
        require(grid.size() == py::ssize_t{ nr::slot_symbols } * settings().detector.num_antennas *
                                   settings().cell.tones(),
                "grid must be [antenna, symbol, subcarrier]");
        std::vector<nr::transport_block> blocks;
        {
            const py::gil_scoped_release unlocked;
            const std::lock_guard alone(d_mutex);
            blocks = slot_receiver::decode(grid.data(), users, slot);
        }
        std::vector<py::tuple> results;
        for (const auto& [payload, measured, cut_short] : blocks) {
            py::object bytes = py::none();
            if (payload)
                bytes = py::bytes(reinterpret_cast<const char*>(payload->data()), payload->size());
            results.push_back(py::make_tuple(bytes,
                                             measured.snr_db,
                                             measured.timing_offset,
                                             measured.frequency_offset,
                                             cut_short));
        }
        return results;
    }

    void reset()
    {
        const py::gil_scoped_release unlocked;
        const std::lock_guard alone(d_mutex);
        slot_receiver::reset();
    }

private:
    std::mutex d_mutex;
};

} // namespace

void bind_nr(py::module_& parent)
{
    py::module_ module = parent.def_submodule("nr");
    py::class_<nr::carrier>(module, "carrier")
        .def(py::init(&carrier_of))
        .def("prefix", &nr::carrier::prefix)
        .def("check",
             py::overload_cast<const nr::carrier&, const std::vector<nr::grant>&, int>(&nr::check));
    py::class_<nr::grant>(module, "grant")
        .def(py::init(&grant_of))
        .def("tb_size", &nr::tb_size)
        .def("data_elements", &nr::grant::data_elements);
    module.def("transmit", &transmit);
    module.def("dmrs", &dmrs);
    py::class_<receiver>(module, "receiver")
        .def(py::init<nr::carrier, detector_settings, int, std::size_t, double>())
        .def("decode", &receiver::decode)
        .def("reset", &receiver::reset);
}
