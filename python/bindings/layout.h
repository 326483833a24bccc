// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/frame_shape.h"
#include "support/require.h"

#include <gnuradio/langevin/frame_layout.h>
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

namespace gr::langevin {

/// From the Python class FrameLayout.
inline frame_layout layout_of(const pybind11::object& layout)
{
    using samples = pybind11::array_t<std::complex<float>,
                                      pybind11::array::c_style | pybind11::array::forcecast>;
    const auto read = [](const pybind11::object& owner, const char* name, auto& field) {
        try {
            field = owner.attr(name).cast<std::decay_t<decltype(field)>>();
        } catch (const pybind11::cast_error&) {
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
    const pybind11::object tones = layout.attr("tones");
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
    read_positions("known_symbols", result.known_symbols);
    read(layout, "frequency_domain", result.frequency_domain);
    const auto read_values = [&](const char* name, std::vector<std::complex<float>>& field) {
        if (layout.attr(name).is_none())
            return;
        const auto values = samples::ensure(layout.attr(name));
        require(static_cast<bool>(values), "the layout's ", name, " must hold numbers");
        field.assign(values.data(), values.data() + values.size());
    };
    read_values("pilot_values", result.pilot_values);
    read_values("known_values", result.known_values);
    if (!layout.attr("data_mask").is_none()) {
        const auto mask =
            pybind11::array_t<bool, pybind11::array::c_style | pybind11::array::forcecast>::ensure(
                layout.attr("data_mask"));
        require(static_cast<bool>(mask), "the layout's data_mask must hold booleans");
        result.data_mask.assign(mask.data(), mask.data() + mask.size());
    }
    return result;
}

/// Throws unless the array is one frame.
inline sample_type checked_type(const frame_shape& shape, const pybind11::array& samples)
{
    const auto type = samples.dtype().kind() == 'i' ? sample_type::sc16 : sample_type::fc32;
    const std::int64_t bytes = std::int64_t{ shape.slots } * shape.antennas *
                               shape.layout.slot_len * bytes_per_sample(type);
    require(samples.nbytes() == bytes && (samples.flags() & pybind11::array::c_style) != 0,
            "a frame is ",
            bytes,
            " contiguous bytes, not ",
            samples.nbytes());
    return type;
}

inline sample_type type_named(const std::string& name)
{
    require(name == "fc32" || name == "sc16", "sample_type must be fc32 or sc16, not ", name);
    return name == "fc32" ? sample_type::fc32 : sample_type::sc16;
}

} // namespace gr::langevin
