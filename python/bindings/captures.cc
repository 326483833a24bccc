// SPDX-License-Identifier: GPL-3.0-or-later
// The per-sample part of reading a capture: gathering its chunks, and turning their byte order.
#include "support/require.h"

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <volk/volk.h>

#include <sys/uio.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

namespace py = pybind11;
using gr::langevin::require;

namespace {

/// So few that their bytes are still in the cache when they are swapped.
constexpr std::size_t chunks_per_read = 32;

struct chunk {
    std::int64_t address;
    std::uint16_t* target;
};

enum class outcome : std::uint8_t { read, cut_off, failed };

/// Neighbours in the file are read in one call.
outcome read_sorted(int descriptor, const std::vector<chunk>& chunks, std::size_t values, bool swap)
{
    const std::size_t chunk_bytes = values * sizeof(std::uint16_t);
    std::vector<iovec> run;
    for (auto next = chunks.begin(); next != chunks.end();) {
        const std::int64_t start = next->address;
        std::int64_t bytes = 0;
        run.clear();
        while (next != chunks.end() && next->address - start == bytes &&
               run.size() < chunks_per_read) {
            run.push_back({ next->target, chunk_bytes });
            bytes += static_cast<std::int64_t>(chunk_bytes);
            ++next;
        }
        const auto got = preadv(descriptor, run.data(), static_cast<int>(run.size()), start);
        if (got != bytes)
            return got < 0 ? outcome::failed : outcome::cut_off;
        if (swap)
            for (const iovec& each : run)
                volk_16u_byteswap(static_cast<std::uint16_t*>(each.iov_base), values);
    }
    return outcome::read;
}

bool read_chunks(int descriptor,
                 const py::array_t<std::int64_t>& addresses,
                 py::array_t<std::int16_t>& out,
                 bool swap)
{
    const auto places = addresses.unchecked<2>();
    auto rows = out.mutable_unchecked<4>();
    require(places.shape(0) == rows.shape(0) && places.shape(1) == rows.shape(1) &&
                rows.shape(3) == 2 && out.strides(3) == 2 && out.strides(2) == 4,
            "out must have one contiguous row for each address");
    const auto values = static_cast<std::size_t>(2 * rows.shape(2));

    outcome result = outcome::read;
    {
        const py::gil_scoped_release unlocked;
        std::vector<chunk> chunks;
        for (py::ssize_t slot = 0; slot < rows.shape(0); slot++) {
            for (py::ssize_t column = 0; column < rows.shape(1); column++) {
                void* row = rows.mutable_data(slot, column, 0, 0);
                if (places(slot, column) == 0)
                    std::memset(row, 0, values * sizeof(std::int16_t));
                else
                    chunks.push_back({ places(slot, column), static_cast<std::uint16_t*>(row) });
            }
        }
        std::sort(chunks.begin(), chunks.end(), [](const chunk& one, const chunk& other) {
            return one.address < other.address;
        });
        result = read_sorted(descriptor, chunks, values, swap);
    }
    if (result == outcome::failed) {
        PyErr_SetFromErrno(PyExc_OSError); // Taking the GIL preserves errno.
        throw py::error_already_set();
    }
    return result == outcome::read;
}

} // namespace

void bind_captures(py::module_& module)
{
    module.def("read_chunks",
               &read_chunks,
               py::arg("descriptor"),
               py::arg("addresses"),
               py::arg("out").noconvert(),
               py::arg("swap"),
               "Fills out [slot, column, sample, I or Q] from addresses [slot, column]; "
               "0 gives zeros. False if the file ends too soon.");
}
