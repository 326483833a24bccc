// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/frame_samples.h"

#include <algorithm>
#include <cstring>
#include <numeric>

namespace gr::langevin {

sample frame_samples::offset_in(int slot, int antenna) const
{
    const bool none =
        dc_offsets == nullptr || dc_offsets[antenna] == sample() || is_blank(slot, antenna);
    return none ? sample() : dc_offsets[antenna] / unit();
}

void frame_samples::gather(const std::vector<source>& sources,
                           int count,
                           const sample* factors,
                           kernels::complex_lanes* out,
                           std::vector<sample>& work) const
{
    const std::size_t size = bytes_per_sample(type);
    kernels::lane_pointers<const float> floats{};
    kernels::lane_pointers<const std::int16_t> integers{};
    kernels::complex_lanes offsets{};
    for (int lane = 0; lane < kernels::lane_count; ++lane) {
        const auto [antenna, from] = sources[std::min<std::size_t>(lane, sources.size() - 1)];
        const char* const slot =
            static_cast<const char*>(data) + first_of(from.slot, antenna) * size;
        const sample offset = offset_in(from.slot, antenna);
        const int before = std::clamp(-from.sample, 0, count);
        const int inside =
            std::clamp(shape->layout.slot_len - from.sample - before, 0, count - before);
        const void* start = nullptr;
        if (inside == count) {
            start = slot + from.sample * size;
        } else {
            // Beyond the slot there is nothing but the offset.
            work.resize(std::size_t{ kernels::lane_count } * count);
            char* const copy = reinterpret_cast<char*>(&work[std::size_t{ 1 } * lane * count]);
            const std::int16_t rounded[] = {
                static_cast<std::int16_t>(type == sample_type::sc16 ? offset.real() : 0),
                static_cast<std::int16_t>(type == sample_type::sc16 ? offset.imag() : 0)
            };
            const void* filler =
                type == sample_type::sc16 ? static_cast<const void*>(rounded) : &offset;
            for (const auto& [first, end] :
                 { std::pair(0, before), std::pair(before + inside, count) })
                for (int time = first; time < end; ++time)
                    std::memcpy(copy + time * size, filler, size);
            if (inside > 0)
                std::memcpy(
                    copy + before * size, slot + (from.sample + before) * size, inside * size);
            start = copy;
        }
        floats[lane] = static_cast<const float*>(start);
        integers[lane] = static_cast<const std::int16_t*>(start);
        offsets.set(lane, offset);
    }
    if (type == sample_type::sc16)
        kernels::gather(integers, { count, offsets, factors }, out);
    else
        kernels::gather(floats, { count, offsets, factors }, out);
}

void frame_samples::add_inside(int antenna,
                               frame_layout::position from,
                               const kernels::weighted_repeats& sum,
                               sample* out) const
{
    const std::int64_t first = first_of(from.slot, antenna) + from.sample;
    if (type == sample_type::sc16)
        kernels::add_repeats(static_cast<const std::int16_t*>(data) + 2 * first, sum, out);
    else
        kernels::add_repeats(static_cast<const sample*>(data) + first, sum, out);
    sample offset = offset_in(from.slot, antenna);
    if (offset == sample())
        return;
    offset *= std::accumulate(sum.weights, sum.weights + sum.repeats, sample());
    std::for_each(out, out + sum.length, [=](sample& value) { value -= offset; });
}

void frame_samples::read(int antenna, frame_layout::position from, int count, sample* out) const
{
    const sample weight = unit();
    add_repeats(antenna, from, { &weight, 1, count, count }, out);
}

void frame_samples::add_repeats(int antenna,
                                frame_layout::position from,
                                const kernels::weighted_repeats& sum,
                                sample* out) const
{
    const auto stride = static_cast<int>(sum.stride);
    const int length = shape->layout.slot_len;
    // In runs over which the same repeats lie within the slot: from `first` to before `last`.
    for (int done = 0; done < sum.length;) {
        const int time = from.sample + done;
        const int first = std::clamp((stride - 1 - time) / stride, 0, sum.repeats);
        const int last = std::clamp((stride - 1 + length - time) / stride, 0, sum.repeats);
        int run = sum.length - done;
        if (first > 0)
            run = std::min(run, -time - (first - 1) * stride);
        if (last > 0)
            run = std::min(run, length - time - (last - 1) * stride);
        if (first < last)
            add_inside(antenna,
                       { from.slot, time + first * stride },
                       { sum.weights + first, last - first, stride, run },
                       out + done);
        else
            std::fill_n(out + done, run, sample());
        done += run;
    }
}

void frame_samples::prefetch(int antenna, frame_layout::position from, int count) const
{
    constexpr int line = 64;
    constexpr int enough = 1200; // after that the processor has noticed
    const int first = std::max(from.sample, 0);
    const int end = std::min(from.sample + std::min(count, enough), shape->layout.slot_len);
    if (antenna < 0 || antenna >= shape->antennas || first >= end)
        return;
    const std::int64_t size = bytes_per_sample(type);
    const char* const slot = static_cast<const char*>(data) + first_of(from.slot, antenna) * size;
    for (std::int64_t at = first * size; at < end * size + line - 1; at += line)
        __builtin_prefetch(slot + std::min(at, end * size - 1), 0, 2);
}

bool frame_samples::is_blank(int slot, int antenna) const
{
    const std::int64_t size = bytes_per_sample(type);
    const char* first = static_cast<const char*>(data) + first_of(slot, antenna) * size;
    return std::all_of(
        first, first + shape->layout.slot_len * size, [](char byte) { return byte == 0; });
}

} // namespace gr::langevin
