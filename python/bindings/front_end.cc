// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"
#include "layout.h"

#include "receiver/ofdm/demodulator.h"
#include "receiver/ofdm/fft.h"

#include <pybind11/pybind11.h>

namespace py = pybind11;
using namespace gr::langevin;

namespace {

/// The stage from samples to the grid, by itself.
class front_end
{
public:
    front_end(const py::object& layout, int antennas, int threads)
        : d_shape(layout_of(layout), antennas),
          d_pool(threads),
          d_demodulator(d_shape, d_pool),
          d_grid(d_shape.plan)
    {
    }

    void process(const py::array& samples)
    {
        d_demodulator.process(samples.data(), checked_type(d_shape, samples), d_grid);
    }

    py::dict plan() const
    {
        const frame_plan& plan = d_shape.plan;
        py::list rows;
        for (const frame_plan::row& row : plan.rows)
            rows.append(py::make_tuple(row.time, row.repeats));
        py::list anchors;
        for (const frame_plan::stretch& each : plan.anchors)
            anchors.append(py::make_tuple(each.first, each.last));
        py::dict result;
        result["reach"] = plan.reach;
        result["frequencies"] = array_of(plan.frequencies);
        result["rows"] = rows;
        result["anchors"] = anchors;
        result["known"] = untiled<sample>(plan, plan.known, &kernels::complex_lanes::get);
        result["data"] = untiled<bool>(
            plan, plan.data, [](unsigned lanes, int lane) { return (lanes >> lane & 1U) != 0; });
        result["positions"] = array_of(plan.positions).reshape({ plan.num_rows(), -1 });
        return result;
    }

    py::dict grid() const
    {
        py::dict result;
        result["values"] =
            untiled<sample>(d_shape.plan, d_grid.values, &kernels::complex_lanes::get);
        result["heard"] = array_of(d_grid.heard).reshape({ -1, d_shape.antennas });
        result["energies"] = array_of(d_grid.energies).reshape({ -1, d_shape.antennas });
        result["carrier_offset"] = array_of(d_grid.carrier_offset);
        result["carrier_offset_var"] = array_of(d_grid.carrier_offset_var);
        result["undone_offset"] = d_grid.undone_offset;
        result["delay"] = array_of(d_grid.delay);
        result["timing"] = array_of(d_grid.timing);
        result["noise_floor"] = array_of(d_grid.noise_floor);
        result["clipped_samples"] = d_grid.clipped_samples;
        return result;
    }

private:
    frame_shape d_shape;
    thread_pool d_pool;
    demodulator d_demodulator;
    received_grid d_grid;
};

} // namespace

void bind_front_end(py::module_& module)
{
    module.def("check_layout", [](const py::object& layout) { frame_shape(layout_of(layout), 1); });
    module.def("fourier_transform", [](std::vector<sample> values, bool inverse) {
        fourier_transform transform(static_cast<int>(values.size()));
        if (inverse)
            transform.inverse(values.data());
        else
            transform.forward(values.data());
        return array_of(values);
    });
    py::class_<front_end>(module, "front_end")
        .def(py::init<const py::object&, int, int>())
        .def("process", &front_end::process)
        .def("plan", &front_end::plan)
        .def("grid", &front_end::grid);
}
