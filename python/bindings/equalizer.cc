// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/langevin/ofdm_mimo_equalizer.h>

#include <pybind11/complex.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace gr::langevin;

// The Python class of the same name derives from this, and gives it keywords and defaults.
void bind_equalizer(py::module_& module)
{
    using carriers = std::vector<std::vector<int>>;
    using symbols = std::vector<carrier_allocation::symbols>;

    py::class_<ofdm_mimo_equalizer, gr::block, gr::basic_block, ofdm_mimo_equalizer::sptr>(
        module, "ofdm_mimo_equalizer")
        .def(py::init([](int fft_len,
                         const carriers& occupied,
                         const carriers& pilots,
                         const symbols& pilot_symbols,
                         const symbols& sync_words,
                         const detector_settings& detector,
                         const std::string& len_tag_key,
                         const std::vector<detector_output>& outputs,
                         int refinements,
                         const std::string& points_tag_key) {
            return ofdm_mimo_equalizer::make(
                { fft_len, occupied, pilots, pilot_symbols, sync_words },
                detector,
                len_tag_key,
                outputs,
                refinements,
                points_tag_key);
        }))
        .def("frames", &ofdm_mimo_equalizer::frames, "The frames decided so far.")
        .def("dropped_frames",
             &ofdm_mimo_equalizer::dropped_frames,
             "The frames dropped so far. Each is logged.");
}
