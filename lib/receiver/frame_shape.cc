// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/frame_shape.h"

#include "receiver/layout_plan.h"
#include "receiver/plan_analysis.h"
#include "support/require.h"

#include <gnuradio/langevin/detector.h>

#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

namespace gr::langevin {

namespace {

constexpr std::int64_t max_frame_len = std::int64_t{ 1 } << 40;
constexpr std::int64_t max_pilot_len = 1 << 16;
constexpr std::size_t min_tones = 8;

template <typename T>
int count(const std::vector<T>& items)
{
    return static_cast<int>(items.size());
}

void check_position(const frame_shape& shape,
                    const char* what,
                    frame_layout::position where,
                    std::int64_t length)
{
    // A recording may end within the cyclic prefix's reach of its last symbol.
    require(where.slot >= 0 && where.slot < shape.slots && where.sample >= 0 &&
                where.sample + length <= shape.layout.slot_len + shape.layout.cp_len,
            what,
            " of ",
            length,
            " samples at sample ",
            where.sample,
            " of slot ",
            where.slot,
            " does not fit in ",
            shape.slots,
            " slots of ",
            shape.layout.slot_len,
            " samples");
}

void check_times(const frame_shape& shape)
{
    const frame_layout& layout = shape.layout;
    require_range("cp_len", layout.cp_len, 0, max_fft_size);
    require_range("slot_len", layout.slot_len, shape.fft_size, max_slot_len);
    require_range<std::int64_t>("frame_len", layout.frame_len, layout.slot_len, max_frame_len);
    require_range("max_offset", layout.max_offset, 0, std::min(layout.slot_len, max_fft_size));
    require_range("pilot_repeats", layout.pilot_repeats, 1, layout.slot_len);
    require_range(
        "pilot_stride", layout.pilot_stride, shape.fft_size, shape.fft_size + layout.cp_len);
    for (const std::int64_t time : layout.slot_times)
        require_range<std::int64_t>("a slot's time", time, 0, layout.frame_len - layout.slot_len);
    const std::int64_t pilot_len =
        std::int64_t{ layout.pilot_repeats - 1 } * layout.pilot_stride + shape.fft_size;
    require_range<std::int64_t>("the length of a pilot", pilot_len, 1, max_pilot_len);
    for (const auto where : layout.pilots)
        check_position(shape, "a pilot", where, pilot_len);
    for (const auto where : layout.known_symbols)
        check_position(shape, "a known symbol", where, shape.fft_size);
    std::int64_t previous = -1;
    for (const auto where : layout.symbols) {
        check_position(shape, "a data symbol", where, shape.fft_size);
        require(shape.time_of(where) > previous,
                "data symbols must be in order of time, but one at ",
                shape.time_of(where),
                " follows one at ",
                previous);
        previous = shape.time_of(where);
    }
}

std::vector<tone> list_tones(const frame_layout& layout)
{
    const int size = count(layout.training);
    float strongest = 0;
    for (const sample value : layout.training) {
        require(std::isfinite(std::norm(value)), "the training symbol holds ", value);
        strongest = std::max(strongest, std::abs(value));
    }
    std::vector<tone> tones;
    std::vector<int> unclaimed(size, -1);
    for (int frequency = -(size / 2); frequency < size - size / 2; ++frequency) {
        const int bin = (frequency + size) % size;
        if (std::abs(layout.training[bin]) > empty_bin * strongest) {
            unclaimed[bin] = count(tones);
            tones.push_back({ bin, frequency, -1, 0 });
        }
    }
    require(tones.size() >= min_tones || !layout.data_mask.empty(),
            "the training symbol must occupy at least ",
            min_tones,
            " bins, not ",
            tones.size());

    const auto claim = [&](int bin) -> tone& {
        require_range("a subcarrier's bin", bin, 0, size - 1);
        require(unclaimed[bin] >= 0,
                "bin ",
                bin,
                " is listed twice or is empty in the training symbol");
        return tones[std::exchange(unclaimed[bin], -1)];
    };
    for (int index = 0; index < count(layout.data_bins); ++index)
        claim(layout.data_bins[index]).data_index = index;
    require(layout.tracking_bins.size() == layout.tracking_values.size(),
            "there are ",
            layout.tracking_bins.size(),
            " tracking bins but ",
            layout.tracking_values.size(),
            " values");
    for (int index = 0; index < count(layout.tracking_bins); ++index) {
        const sample value = layout.tracking_values[index];
        require(std::isfinite(std::norm(value)), "a tracking value is ", value);
        claim(layout.tracking_bins[index]).known = value;
    }
    return tones;
}

/// Sets the counts of users and outputs from the known values and the mask.
void count_grid(frame_shape& shape)
{
    const frame_layout& layout = shape.layout;
    const std::size_t size = shape.fft_size;
    require(
        layout.pilots.empty() && layout.symbols.empty() && layout.tracking_bins.empty(),
        "a layout with a data_mask has only known symbols: no pilots, symbols or tracking bins");
    require(layout.data_mask.size() == layout.known_symbols.size() * size,
            "data_mask has ",
            layout.data_mask.size(),
            " values, but there are ",
            layout.known_symbols.size(),
            " known symbols of ",
            size,
            " bins");
    const std::size_t users = layout.known_values.size() / layout.data_mask.size();
    std::set<int> counts;
    int total = 0;
    for (std::size_t symbol = 0; symbol < layout.known_symbols.size(); ++symbol) {
        int elements = 0;
        for (std::size_t bin = 0; bin < size; ++bin) {
            if (layout.data_mask[symbol * size + bin] == 0)
                continue;
            ++elements;
            for (std::size_t user = 0; user < users; ++user)
                require(layout.known_values[(symbol * users + user) * size + bin] == sample(),
                        "user ",
                        user,
                        " has both a known value and data in symbol ",
                        symbol,
                        ", at subcarrier ",
                        static_cast<int>((bin + size / 2) % size) - shape.fft_size / 2,
                        " from DC");
        }
        if (elements > 0)
            counts.insert(elements);
        total += elements;
    }
    shape.users = static_cast<int>(users);
    shape.subcarriers = counts.size() == 1 ? *counts.begin() : total;
    shape.symbols = total / std::max(shape.subcarriers, 1);
}

} // namespace

frame_shape::frame_shape(frame_layout description, int num_antennas)
    : layout(std::move(description)),
      antennas(num_antennas),
      users(count(layout.pilots)),
      slots(count(layout.slot_times)),
      symbols(count(layout.symbols)),
      subcarriers(count(layout.data_bins)),
      fft_size(count(layout.training))
{
    if (is_grid())
        count_grid(*this);
    require_range("num_antennas", antennas, 1, max_antennas);
    require_range("the number of users", users, 1, max_users);
    require_range<int>("the FFT size", fft_size, min_tones, max_fft_size);
    require(symbols > 0 && subcarriers > 0,
            "a frame needs data, but has ",
            symbols,
            " symbols of ",
            subcarriers,
            " subcarriers");
    check_times(*this);
    tones = list_tones(layout);
    check_plan_size(
        antennas, users, count(layout.symbols) + count(layout.known_symbols), count(tones));
    pattern = pilot_pattern(*this);
    plan = plan_of(*this);
    require(plan.num_positions == std::int64_t{ symbols } * subcarriers,
            "data_mask has data on bins that are empty in the training symbol");
}

int frame_shape::guard_len() const
{
    return std::min({ layout.cp_len,
                      3 * fft_size / 8,
                      static_cast<int>(fft_size * pattern.least_density() / 2) });
}

int frame_shape::dc_tone() const
{
    const auto found = std::partition_point(
        tones.begin(), tones.end(), [](const tone& each) { return each.frequency < 0; });
    return found != tones.end() && found->frequency == 0 ? static_cast<int>(found - tones.begin())
                                                         : -1;
}

int frame_shape::shift_for(double delay) const
{
    const bool outside = delay < -1 || delay > layout.cp_len + 1;
    return outside && std::abs(delay) <= max_slot_len ? static_cast<int>(delay) - layout.cp_len / 3
                                                      : 0;
}

void frame_shape::delay_response(int delay, std::vector<sample>& response) const
{
    response.assign(tones.size(), 1);
    for (int k = 0; delay != 0 && k < count(tones); ++k)
        response[k] = sample(std::polar(1.0, -two_pi * delay * tones[k].frequency / fft_size));
}

} // namespace gr::langevin
