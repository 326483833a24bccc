// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/arrival_search.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

/// Noise reaches this many times its mean match about once in ten thousand searches.
constexpr float significant_match = 16;
/// Energy of one half of a repeated pilot against the other, below which it is none.
constexpr float lopsided = 0.2F;
constexpr int fewest_folded_repeats = 4;

int fast_fft_size(int at_least)
{
    for (int unit = 1;; unit *= 2)
        for (const int factor : { 4, 5, 6 })
            if (factor * unit >= at_least)
                return factor * unit;
}

bool folds(const frame_shape& shape) { return shape.layout.pilot_repeats >= fewest_folded_repeats; }

} // namespace

arrival_search::arrival_search(const frame_shape& shape)
    : d_shape(shape),
      d_pilot_len(shape.layout.cp_len + shape.pilot_len()),
      d_lags(2 * shape.layout.max_offset + 1),
      d_period(folds(shape) ? shape.layout.pilot_stride : fast_fft_size(d_pilot_len + d_lags - 1)),
      d_periods((d_pilot_len + d_lags - 2) / d_period + 1),
      d_forward(d_period),
      d_inverse(d_period),
      d_turns(d_periods),
      d_samples(static_cast<std::size_t>(d_periods + 1) * d_period),
      d_power(d_period),
      d_matches(d_periods + 1)
{
}

arrival_search::pattern arrival_search::pattern_of(int user)
{
    const frame_layout& layout = d_shape.layout;
    const int size = d_shape.fft_size;
    fft::fft_complex_rev to_time(size);
    std::fill_n(to_time.get_inbuf(), size, sample());
    for (std::size_t k = 0; k < d_shape.tones.size(); ++k)
        to_time.get_inbuf()[d_shape.tones[k].bin] = d_shape.pattern.training(user)[k];
    to_time.execute();
    const float scale =
        1 / std::sqrt(kernels::dot(to_time.get_outbuf(), to_time.get_outbuf(), size).real());

    pattern pilot;
    pilot.cycle.resize(std::size_t{ 2 } * d_period);
    for (int time = 0; time < d_pilot_len; ++time) {
        const int repeat = std::min(time / layout.pilot_stride, layout.pilot_repeats - 1);
        const int phase = (time - layout.cp_len - repeat * layout.pilot_stride) % size;
        const sample value = scale * to_time.get_outbuf()[phase < 0 ? phase + size : phase];
        pilot.energy += std::norm(value);
        if (time < d_period)
            pilot.cycle[time] = pilot.cycle[time + d_period] = value;
    }
    std::copy_n(pilot.cycle.begin(), d_period, d_forward.get_inbuf());
    d_forward.execute();
    for (int bin = 0; bin < d_period; ++bin)
        pilot.spectrum.push_back(d_forward.get_outbuf()[bin] / static_cast<float>(d_period));
    return pilot;
}

void arrival_search::tune(const pattern& pilot, double cycles)
{
    d_pattern = &pilot;
    const auto fill = [](std::vector<sample>& values, double step) {
        const auto turn = std::polar(1.0, -two_pi * step);
        std::complex<double> value = 1;
        for (sample& each : values) {
            each = sample(value);
            value *= turn;
        }
    };
    fill(d_turns, cycles * d_period);
    d_rotation.resize(std::abs(cycles) * std::min(d_period, d_pilot_len) > 0.1 ? d_period : 0);
    fill(d_rotation, cycles);
}

int arrival_search::unfold(int lag, float& match)
{
    const int repeats = d_shape.layout.pilot_repeats;
    // The pilot may have come a little earlier than the first lag.
    const int first = lag > d_period - d_shape.guard_len() / 2 ? -1 : 0;
    const int starts = (d_lags - 1 - lag + d_period) / d_period - first;
    if (starts <= 0)
        return -1;
    const int count = std::min(starts + repeats - 1, d_periods);
    for (int i = 0; i < count; ++i) {
        const int start = lag + (first + i) * d_period;
        const int missing = std::max(0, -start);
        d_matches[i] = d_turns[i] * kernels::dot(&d_samples[start + missing],
                                                 &d_pattern->cycle[missing],
                                                 d_period - missing);
    }
    int best = 0;
    match = 0;
    for (int start = 0; start < starts; ++start) {
        sample sum;
        for (int i = start; i < std::min(start + repeats, count); ++i)
            sum += d_matches[i];
        if (std::norm(sum) > match) {
            match = std::norm(sum);
            best = start;
        }
    }
    return lag + (first + best) * d_period;
}

arrival
arrival_search::find(const frame_samples& samples, frame_layout::position where, int antenna)
{
    const frame_layout& layout = d_shape.layout;
    const int span = d_pilot_len + d_lags - 1;
    sample* const values = d_samples.data();
    samples.read(
        antenna, { where.slot, where.sample - layout.cp_len - layout.max_offset }, span, values);
    const float energy = kernels::dot(values, values, span).real();
    if (!std::isnormal(energy))
        return {};

    sample* const folded = d_forward.get_inbuf();
    kernels::add_repeats(values, { d_turns.data(), d_periods, d_period, d_period }, folded);
    if (!d_rotation.empty())
        volk_32fc_x2_multiply_32fc(folded, folded, d_rotation.data(), d_period);
    d_forward.execute();
    volk_32fc_x2_multiply_conjugate_32fc(
        d_inverse.get_inbuf(), d_forward.get_outbuf(), d_pattern->spectrum.data(), d_period);
    d_inverse.execute();
    const int lags = folds(d_shape) ? d_period : d_lags;
    volk_32fc_magnitude_squared_32f(d_power.data(), d_inverse.get_outbuf(), lags);
    int lag = static_cast<int>(std::max_element(d_power.begin(), d_power.begin() + lags) -
                               d_power.begin());
    float match = d_power[lag];
    if (folds(d_shape)) {
        match = 0;
        lag = unfold(lag, match);
    }
    const int first = std::clamp(lag, 0, d_lags - 1);
    const auto energy_of = [&](int start, int count) {
        return kernels::dot(values + first + start, values + first + start, count).real();
    };
    const int half = d_pilot_len / 2;
    const float early = energy_of(0, half);
    const float late = energy_of(half, d_pilot_len - half);
    // Where a user is silent, the end of a neighbour's pilot matches a part of the repeats.
    if (layout.pilot_repeats > 1 && std::min(early, late) < lopsided * std::max(early, late))
        return {};
    const float there = early + late;
    const float share = match / d_pattern->energy / (there + 1e-5F * energy);
    if (!(share * static_cast<float>(d_pilot_len) > significant_match) || !std::isfinite(share))
        return {};
    return { lag - layout.max_offset, share };
}

} // namespace gr::langevin
