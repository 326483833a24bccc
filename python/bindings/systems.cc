// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/fitted_constants.h"
#include "detect/system_detector.h"
#include "frame_of.h"
#include "linalg/system_lanes.h"
#include "support/require.h"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <atomic>
#include <optional>

// Internals, for the tests and benchmarks.

namespace py = pybind11;
using namespace gr::langevin;

namespace {

template <typename T>
void copy_sized(const char* name,
                const std::optional<array<T>>& from,
                py::ssize_t size,
                std::vector<T>& to)
{
    require(!from || from->size() == size, name, " must have ", size, " entries");
    if (from)
        to.assign(from->data(), from->data() + size);
}

/// Blocks of equally many vectors, as the receiver would hand them to a detector.
class system_bench
{
public:
    system_bench(const detector_settings& settings,
                 const samples& gram,
                 const samples& matched,
                 const array<std::int64_t>& positions,
                 const std::optional<samples>& gains,
                 const std::optional<array<float>>& distortion,
                 const std::optional<array<std::uint8_t>>& present)
        : d_detector(settings), d_pool(settings.threads)
    {
        const py::ssize_t users = d_systems.num_users = settings.num_users;
        require(matched.ndim() == 3 && matched.shape(2) == users,
                "matched must be [blocks, vectors, U]");
        const py::ssize_t vectors = d_systems.num_positions = matched.shape(0) * matched.shape(1);
        for (py::ssize_t block = 1; block <= matched.shape(0); ++block)
            d_systems.first_vector.push_back(block * matched.shape(1));
        copy_sized("gram", { gram }, matched.shape(0) * users * users, d_systems.gram);
        copy_sized("matched", { matched }, vectors * users, d_systems.matched);
        copy_sized("positions", { positions }, vectors, d_systems.positions);
        copy_sized("gains", gains, vectors * users, d_systems.gains);
        copy_sized("distortion", distortion, users, d_systems.distortion);
        copy_sized("present", present, users, d_systems.present);
        require(std::all_of(positions.data(),
                            positions.data() + vectors,
                            [&](auto at) { return at < vectors; }),
                "positions must be below ",
                vectors);
    }

    /// The covariances and the means. Given `matched`, only the means are computed anew.
    py::tuple prepare(const std::optional<samples>& matched)
    {
        const py::ssize_t users = d_systems.num_users;
        d_prepared.prepare(d_systems, d_pool);
        copy_sized("matched", matched, d_systems.num_vectors() * users, d_systems.matched);
        if (matched)
            d_prepared.rematch(d_pool);
        return py::make_tuple(
            samples({ d_systems.num_blocks(), users, users }, d_prepared.covariance(0)),
            samples({ d_systems.num_vectors(), users }, d_prepared.mean(0)));
    }

    /// Prepares and detects: labels, LLRs or None, doubt, metrics and the statistics. The deadline
    /// is so many readings of the clock.
    py::tuple
    detect(bool soft, const std::optional<array<float>>& prior, bool in_lanes, int readings)
    {
        const py::ssize_t vectors = d_systems.num_positions;
        const py::ssize_t bits = d_detector.bits_per_vector();
        require(!prior || prior->size() == vectors * bits, "the prior must be [vectors, bits]");
        array<std::uint8_t> indices({ vectors, py::ssize_t{ d_systems.num_users } });
        array<float> doubt({ vectors, py::ssize_t{ d_systems.num_users } });
        array<float> metric(vectors);
        std::optional<array<float>> llr;
        if (soft)
            llr.emplace(std::vector<py::ssize_t>{ vectors, bits });
        const float* const known = prior ? prior->data() : nullptr;
        const decisions output{ indices.mutable_data(),
                                nullptr,
                                llr ? llr->mutable_data() : nullptr };
        std::atomic<int> time = 0;
        const detection_extras extras{ doubt.mutable_data(),
                                       metric.mutable_data(),
                                       deadline(readings, [&] { return time++; }) };
        if (!in_lanes)
            d_prepared.prepare(d_systems, d_pool);
        const statistics counts =
            in_lanes ? d_detector.detect(system_lanes(d_systems), known, output, 0, extras)
                     : d_detector.detect(d_prepared, known, output, 0, extras);
        return py::make_tuple(indices, llr, doubt, metric, counts);
    }

private:
    system_detector d_detector;
    thread_pool d_pool;
    systems d_systems;
    prepared_systems d_prepared;
};

} // namespace

void bind_systems(py::module_& m)
{
    py::class_<system_bench>(m, "system_bench")
        .def(py::init<const detector_settings&,
                      const samples&,
                      const samples&,
                      const array<std::int64_t>&,
                      const std::optional<samples>&,
                      const std::optional<array<float>>&,
                      const std::optional<array<std::uint8_t>>&>())
        .def("prepare", &system_bench::prepare)
        .def("detect",
             &system_bench::detect,
             py::arg(),
             py::arg(),
             py::arg("in_lanes") = false,
             py::arg("readings") = 0);

    py::class_<fitted_constants>(m, "fitted_constants")
        .def_readwrite("reach_offset", &fitted_constants::reach_offset)
        .def_readwrite("reach_slope", &fitted_constants::reach_slope)
        .def_readwrite("reach_floor", &fitted_constants::reach_floor)
        .def_readwrite("reach_slack", &fitted_constants::reach_slack)
        .def_readwrite("branches", &fitted_constants::branches)
        .def_readwrite("allowance", &fitted_constants::allowance)
        .def_readwrite("allowance_slope", &fitted_constants::allowance_slope)
        .def_readwrite("round_evidence", &fitted_constants::round_evidence)
        .def_readwrite("most_evidence", &fitted_constants::most_evidence)
        .def_readwrite("wide_margin", &fitted_constants::wide_margin)
        .def_readwrite("related_share", &fitted_constants::related_share)
        .def_readwrite("unrelated_share", &fitted_constants::unrelated_share);
    m.attr("fitted") = py::cast(&fitted, py::return_value_policy::reference);
}
