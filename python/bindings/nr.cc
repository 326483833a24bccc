// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame_of.h"

#include "nr/transmitter.h"

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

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
        .def("code_rate", &nr::code_rate)
        .def("bits_per_symbol", &nr::bits_per_symbol);
    module.def("transmit", &transmit);
}
