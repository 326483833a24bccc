// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/ofdm/fft.h"

#include "kernels/lane_signals.h"
#include "support/require.h"

#include <cmath>

namespace gr::langevin {
namespace {

/// Above this a convolution is quicker than a pass.
constexpr int largest_radix = 61;

std::vector<int> radices_of(int size)
{
    std::vector<int> radices;
    for (; size % 4 == 0; size /= 4)
        radices.push_back(4);
    for (int factor = 2; size > 1; ++factor)
        for (; size % factor == 0; size /= factor)
            radices.push_back(factor);
    return radices;
}

std::complex<float> unit_root(std::int64_t power, std::int64_t order)
{
    return std::complex<float>(std::polar(
        1.0, -2 * M_PI * static_cast<double>(power % order) / static_cast<double>(order)));
}

} // namespace

fourier_transform::fourier_transform(int size) : d_size(size)
{
    require_range("the size of an FFT", size, 1, 1 << 24);
    d_radices = radices_of(size);
    const bool convolves = size > 1 && d_radices.back() > largest_radix;
    const int length = convolves ? quick_size(2 * size - 1) : size;
    for (int i = 0; i < length; ++i)
        d_roots.push_back(unit_root(i, length));
    if (!convolves)
        return;
    d_radices = radices_of(length);
    signals kernel(length);
    for (std::int64_t i = 0; i < size; ++i) {
        d_chirp.push_back(unit_root(i * i, std::int64_t{ 2 } * size));
        kernel[i].set(0, std::conj(d_chirp[i]) / static_cast<float>(length));
        kernel[(length - i) % length] = kernel[i];
    }
    run_passes(kernel, false);
    for (const auto& bin : kernel)
        d_chirp_spectrum.push_back(bin.get(0));
}

int fourier_transform::quick_size(int at_least)
{
    for (int unit = 1;; unit *= 2)
        for (const int factor : { 4, 5, 6 })
            if (factor * unit >= at_least)
                return factor * unit;
}

void fourier_transform::run_passes(signals& values, bool inverse)
{
    const auto length = static_cast<int>(d_roots.size());
    d_work.resize(length);
    int stride = 1;
    for (const int radix : d_radices) {
        kernels::run_pass({ radix, length / (radix * stride), stride, d_roots.data(), inverse },
                          values.data(),
                          d_work.data());
        values.swap(d_work);
        stride *= radix;
    }
}

void fourier_transform::run(signals& values, bool inverse)
{
    values.resize(d_roots.size());
    if (d_chirp.empty()) {
        run_passes(values, inverse);
        return;
    }
    kernels::multiply(values.data(), d_chirp.data(), d_size, values.data());
    run_passes(values, false);
    kernels::multiply(
        values.data(), d_chirp_spectrum.data(), static_cast<int>(values.size()), values.data());
    run_passes(values, true);
    values.resize(d_size);
    kernels::multiply(values.data(), d_chirp.data(), d_size, values.data());
    if (inverse)
        std::reverse(values.begin() + 1, values.end());
}

void fourier_transform::run(std::complex<float>* values, bool inverse)
{
    d_single.assign(d_size, {});
    for (int i = 0; i < d_size; ++i)
        d_single[i].set(0, values[i]);
    run(d_single, inverse);
    for (int i = 0; i < d_size; ++i)
        values[i] = d_single[i].get(0);
}

} // namespace gr::langevin
