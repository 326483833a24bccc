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

void list_clips(const frame_samples& samples,
                int antenna,
                float level,
                int window,
                const std::vector<sample>& rotation,
                std::vector<sample>& work,
                received_grid& grid)
{
    const frame_shape& shape = *samples.shape;
    for (const pilot_pattern::symbol& each : shape.pattern.symbols()) {
        const bool has_data = each.data_index >= 0 || shape.is_grid();
        samples.read(
            antenna, { each.where.slot, each.where.sample + window }, shape.fft_size, work.data());
        const std::size_t before = grid.clips.size();
        for (int time = 0; time < shape.fft_size; ++time) {
            const auto note = [&](float value, sample axis) {
                const bool clipped = std::abs(value) >= level;
                if (clipped)
                    grid.clips.push_back({ each.row,
                                           antenna,
                                           time,
                                           std::copysign(1.0F, value) * axis * rotation[time] });
                return clipped;
            };
            const bool real = note(work[time].real(), 1);
            const bool imag = note(work[time].imag(), { 0, 1 });
            grid.clipped_samples += (real || imag) && has_data ? 1 : 0;
        }
        // Too little is left of such a window to restore the rest from.
        if (grid.clips.size() - before > shape.tones.size() || shape.layout.frequency_domain)
            grid.clips.resize(before);
    }
}

} // namespace

void find_clips(const frame_samples& given,
                const std::vector<int>& windows,
                const std::vector<sample>& rotation,
                std::vector<sample>& work,
                received_grid& grid)
{
    const frame_shape& shape = *given.shape;
    const frame_samples samples{ &shape, given.data, given.type, nullptr };
    const auto& symbols = shape.is_grid() ? shape.layout.known_symbols : shape.layout.symbols;
    const int size = shape.fft_size;
    const int part = std::min(size, glance_len);
    const int parts = std::min(static_cast<int>(symbols.size()), glance_len / part);
    work.resize(std::max(size, glance_len));
    grid.clipped_samples = 0;
    grid.clips.clear();
    for (int antenna = 0; antenna < shape.antennas; ++antenna) {
        // A grid starts with its training, whose equal values would look like a limit.
        const std::size_t first = shape.is_grid() ? symbols.size() - parts : 0;
        samples.prefetch(antenna + 1, symbols[first], parts * (part + shape.layout.cp_len));
        for (int index = 0; index < parts; ++index)
            samples.read(
                antenna, symbols[first + index], part, &work[std::size_t{ 1 } * index * part]);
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
        list_clips(samples, antenna, level, windows[antenna], rotation, work, grid);
    }
}

} // namespace gr::langevin
