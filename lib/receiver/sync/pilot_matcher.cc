// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/pilot_matcher.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>

namespace gr::langevin {

namespace {

int fast_fft_size(int at_least)
{
    for (int unit = 1;; unit *= 2) {
        for (const int factor : { 4, 5, 6 })
            if (factor * unit >= at_least)
                return factor * unit;
    }
}

} // namespace

std::vector<sample> pilot_waveform(const frame_shape& shape)
{
    const frame_layout& layout = shape.layout;
    fft::fft_complex_rev inverse(shape.fft_size);
    std::copy(layout.training.begin(), layout.training.end(), inverse.get_inbuf());
    inverse.execute();

    std::vector<sample> waveform(layout.cp_len + shape.pilot_len());
    for (int time = 0; time < static_cast<int>(waveform.size()); ++time) {
        const int repeat = std::min(time / layout.pilot_stride, layout.pilot_repeats - 1);
        const int phase = (time - layout.cp_len - repeat * layout.pilot_stride) % shape.fft_size;
        waveform[time] = inverse.get_outbuf()[phase < 0 ? phase + shape.fft_size : phase];
    }
    return waveform;
}

pilot_matcher::pilot_matcher(const frame_shape& shape, int num_lags)
    : d_waveform(pilot_waveform(shape)),
      d_num_lags(num_lags),
      d_size(fast_fft_size(input_len())),
      d_forward(d_size),
      d_inverse(d_size),
      d_power(input_len()),
      d_energy(num_lags),
      d_match(num_lags)
{
    double energy = 0;
    for (const sample value : d_waveform)
        energy += std::norm(value);
    for (sample& value : d_waveform)
        value /= static_cast<float>(std::sqrt(energy) * d_size);
    tune(0);
}

void pilot_matcher::tune(double cycles)
{
    if (!d_spectrum.empty() && cycles == d_cycles)
        return;
    d_cycles = cycles;
    std::fill_n(input(), d_size, sample());
    for (int time = 0; time < pilot_len(); ++time) {
        input()[time] =
            d_waveform[time] * std::polar(1.0F, static_cast<float>(two_pi * cycles * time));
    }
    d_forward.execute();
    d_spectrum.assign(d_forward.get_outbuf(), d_forward.get_outbuf() + d_size);
}

const std::vector<float>& pilot_matcher::match()
{
    volk_32fc_magnitude_squared_32f(d_power.data(), input(), input_len());
    float total = 0;
    volk_32f_accumulator_s32f(&total, d_power.data(), input_len());
    if (!std::isnormal(total)) {
        std::fill(d_match.begin(), d_match.end(), 0.0F);
        std::fill(d_energy.begin(), d_energy.end(), 0.0F);
        return d_match;
    }
    d_forward.execute();
    volk_32fc_x2_multiply_conjugate_32fc(
        d_inverse.get_inbuf(), d_forward.get_outbuf(), d_spectrum.data(), d_size);
    d_inverse.execute();

    // The margin exceeds what the running sum and the FFT can lose to rounding.
    float energy = 0;
    volk_32f_accumulator_s32f(&energy, d_power.data(), pilot_len());
    energy += 1e-5F * total;
    d_energy[0] = energy;
    for (int lag = 1; lag < d_num_lags; ++lag) {
        energy += d_power[lag - 1 + pilot_len()] - d_power[lag - 1];
        d_energy[lag] = energy;
    }
    volk_32fc_magnitude_squared_32f(d_match.data(), d_inverse.get_outbuf(), d_num_lags);
    volk_32f_x2_divide_32f(d_match.data(), d_match.data(), d_energy.data(), d_num_lags);
    return d_match;
}

} // namespace gr::langevin
