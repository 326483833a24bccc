// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/ofdm/clipping.h"

#include "kernels/rescale.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

constexpr int glance_len = 512;
constexpr int fewest_ties = 4;
/// Below this many steps of int16, rounding alone makes ties.
constexpr float coarsest_limit = 120.0F / 32768;
constexpr float full_scale = 32767.0F / 32768;

int count_reaching(const sample* values, int length, float level)
{
    const auto* parts = reinterpret_cast<const float*>(values);
    int count = 0;
    for (int i = 0; i < 2 * length; ++i)
        count += std::abs(parts[i]) >= level ? 1 : 0;
    return count;
}

} // namespace

std::int64_t count_clipped(const frame_samples& given, std::vector<sample>& work)
{
    const frame_shape& shape = *given.shape;
    const frame_samples samples{ &shape, given.data, given.type, nullptr };
    const auto& symbols = shape.layout.symbols;
    const int size = shape.fft_size;
    const int part = std::min(size, glance_len);
    const int parts = std::min(shape.symbols, glance_len / part);
    work.resize(std::max(size, glance_len));
    std::int64_t clipped = 0;
    for (int antenna = 0; antenna < shape.antennas; ++antenna) {
        for (int index = 0; index < parts; ++index)
            samples.read(antenna, symbols[index], part, &work[std::size_t{ 1 } * index * part]);
        const float largest = kernels::largest_magnitude(
            reinterpret_cast<const float*>(work.data()), 2 * parts * part);
        const bool integers = samples.type == sample_type::sc16;
        if (!std::isnormal(largest) || (integers && largest < coarsest_limit))
            continue;
        // The two ends of an integer's range differ by a step.
        const float level = largest * (1 - 1e-4F);
        if (!(integers && largest >= full_scale) &&
            count_reaching(work.data(), parts * part, level) < fewest_ties)
            continue;
        for (const auto where : symbols) {
            samples.read(antenna, where, size, work.data());
            clipped += std::count_if(work.begin(), work.begin() + size, [=](sample value) {
                return std::max(std::abs(value.real()), std::abs(value.imag())) >= level;
            });
        }
    }
    return clipped;
}

} // namespace gr::langevin
