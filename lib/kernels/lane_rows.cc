// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/lane_rows.h"

#include "kernels/lane_problem.h"
#include "kernels/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/lane_rows.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

#include "kernels/lane_math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace {

/// Energies within this factor of 1 leave room for every product that follows.
constexpr float ordinary_energy = 1e18F;

#if HWY_TARGET != HWY_SCALAR
/// Four values of every fourth row, side by side.
template <class D, typename T>
HWY_INLINE hn::Vec<D> load_blocks(D d, const T* const* rows, int column)
{
    if constexpr (hn::MaxLanes(D()) == 4) {
        return hn::LoadU(d, reinterpret_cast<const float*>(*rows) + column);
    } else {
        const hn::Half<D> half;
        return hn::Combine(d,
                           load_blocks(half, rows + hn::MaxLanes(half), column),
                           load_blocks(half, rows, column));
    }
}

template <class D>
HWY_INLINE void store_blocks(D d, hn::Vec<D> values, float* const* rows, int column)
{
    if constexpr (hn::MaxLanes(D()) == 4) {
        hn::StoreU(values, d, *rows + column);
    } else {
        const hn::Half<D> half;
        store_blocks(half, hn::LowerHalf(half, values), rows, column);
        store_blocks(half, hn::UpperHalf(half, values), rows + hn::MaxLanes(half), column);
    }
}

HWY_INLINE void transpose_blocks(lane_vector* v)
{
    const lane_tag d;
    const lane_vector a = hn::InterleaveLower(d, v[0], v[2]);
    const lane_vector b = hn::InterleaveUpper(d, v[0], v[2]);
    const lane_vector c = hn::InterleaveLower(d, v[1], v[3]);
    const lane_vector e = hn::InterleaveUpper(d, v[1], v[3]);
    v[0] = hn::InterleaveLower(d, a, c);
    v[1] = hn::InterleaveUpper(d, a, c);
    v[2] = hn::InterleaveLower(d, b, e);
    v[3] = hn::InterleaveUpper(d, b, e);
}
#endif

/// `lanes` is [count][lane_count].
template <typename T>
HWY_INLINE void gather(const T* const* rows, int count, float* lanes)
{
#if HWY_TARGET != HWY_SCALAR
    if (count >= 4) {
        for (int first = 0; first < lane_count; first += lane_width)
            for (int next = 0; next < count; next += 4) {
                const int column = std::min(next, count - 4);
                lane_vector block[4];
                for (int i = 0; i < 4; ++i)
                    block[i] = load_blocks(lane_tag(), rows + first + i, column);
                transpose_blocks(block);
                for (std::ptrdiff_t i = 0; i < 4; ++i)
                    store(block[i], lanes + (column + i) * lane_count + first);
            }
        return;
    }
#endif
    for (int column = 0; column < count; ++column)
        for (int lane = 0; lane < lane_count; ++lane)
            lanes[column * lane_count + lane] = reinterpret_cast<const float*>(rows[lane])[column];
}

/// out[v] = weight times the sum over the antennas of conj(a) b[v], for `count` columns of b.
template <int count>
HWY_INLINE void match_columns(const lane_channels& shape,
                              const complex_lanes* a,
                              std::ptrdiff_t a_step,
                              const complex_lanes* b,
                              int first,
                              lane_vector weight,
                              bool conjugated,
                              complex_lanes* out)
{
    complex_vector sums[count];
    for (complex_vector& sum : sums)
        sum = { all(0), all(0) };
    for (int antenna = 0; antenna < shape.antennas; ++antenna, a += a_step, b += shape.users) {
        const complex_vector own = load(*a, first);
        for (int v = 0; v < count; ++v)
            sums[v] = plus_match(sums[v], load(b[v], first), own);
    }
    const lane_mask usable = weight > all(0);
    for (int v = 0; v < count; ++v) {
        const complex_vector sum = scaled(conjugated ? conjugate(sums[v]) : sums[v], weight);
        store({ hn::IfThenElseZero(usable, sum.re), hn::IfThenElseZero(usable, sum.im) },
              out[v],
              first);
    }
}

/// The same for the channel's first `columns`.
HWY_INLINE void match(const lane_channels& with,
                      int columns,
                      const complex_lanes* a,
                      std::ptrdiff_t a_step,
                      int first,
                      lane_vector weight,
                      bool conjugated,
                      complex_lanes* out)
{
    int v = 0;
    for (; v + 4 <= columns; v += 4)
        match_columns<4>(with, a, a_step, with.channel + v, first, weight, conjugated, out + v);
    for (; v + 2 <= columns; v += 2)
        match_columns<2>(with, a, a_step, with.channel + v, first, weight, conjugated, out + v);
    if (v < columns)
        match_columns<1>(with, a, a_step, with.channel + v, first, weight, conjugated, out + v);
}

HWY_INLINE lane_vector energy_of(const complex_lanes* values, int count, int first)
{
    lane_vector sum = all(0);
    for (int i = 0; i < count; ++i)
        sum += power(load(values[i], first));
    return sum;
}

} // namespace

void gather_real(const float* const* rows, int count, real_lanes* lanes)
{
    gather(rows, count, reinterpret_cast<float*>(lanes));
}

void lanes_to_rows(const real_lanes* lanes, int count, float* const* rows)
{
#if HWY_TARGET != HWY_SCALAR
    if (count >= 4) {
        for (int first = 0; first < lane_count; first += lane_width)
            for (int next = 0; next < count; next += 4) {
                const int column = std::min(next, count - 4);
                lane_vector block[4];
                for (int i = 0; i < 4; ++i)
                    block[i] = load(lanes[column + i].at + first);
                transpose_blocks(block);
                for (int i = 0; i < 4; ++i)
                    store_blocks(lane_tag(), block[i], rows + first + i, column);
            }
        return;
    }
#endif
    for (int column = 0; column < count; ++column)
        for (int lane = 0; lane < lane_count; ++lane)
            rows[lane][column] = lanes[column].at[lane];
}

void load_lane_channels(const std::complex<float>* const* rows,
                        const noise_level& noise,
                        lane_channels& channels,
                        complex_lanes* gram)
{
    const int entries = channels.antennas * channels.users;
    gather(rows, 2 * entries, reinterpret_cast<float*>(channels.channel));
    for (int first = 0; first < lane_count; first += lane_width) {
        const lane_vector energy = energy_of(channels.channel, entries, first);
        const lane_vector signal = energy * all(1 / static_cast<float>(channels.antennas));
        const lane_vector least = signal * all(noise.least);
        const lane_vector most = signal * all(noise.most);
        const lane_vector variance =
            hn::Clamp(hn::Clamp(all(noise.variance), least, most) * all(noise.factor), least, most);
        const lane_vector weight = hn::IfThenElseZero(
            hn::And(energy > all(1 / ordinary_energy), energy < all(ordinary_energy)),
            all(1) / variance);
        store(weight, channels.weight.at + first);
        store(energy * all(1e10F), channels.loudest.at + first);
        for (int u = 0; u < channels.users; ++u)
            match(channels,
                  u + 1,
                  channels.channel + u,
                  channels.users,
                  first,
                  weight,
                  false,
                  gram + packed(u, 0));
    }
}

void match_lane_vectors(const std::complex<float>* const* rows,
                        const lane_channels& channels,
                        complex_lanes* scratch,
                        complex_lanes* matched,
                        real_lanes& energies)
{
    gather(rows, 2 * channels.antennas, reinterpret_cast<float*>(scratch));
    for (int first = 0; first < lane_count; first += lane_width) {
        const lane_vector energy = energy_of(scratch, channels.antennas, first);
        const lane_mask usable =
            hn::And(energy > all(1e-30F), energy < load(channels.loudest.at + first));
        const lane_vector weight = hn::IfThenElseZero(usable, load(channels.weight.at + first));
        store(hn::IfThenElseZero(usable, energy * weight), energies.at + first);
        match(channels, channels.users, scratch, 1, first, weight, true, matched);
    }
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(gather_real);
HWY_EXPORT(lanes_to_rows);
HWY_EXPORT(load_lane_channels);
HWY_EXPORT(match_lane_vectors);

void rows_to_lanes(const float* const* rows, int count, real_lanes* lanes)
{
    HWY_DYNAMIC_DISPATCH(gather_real)(rows, count, lanes);
}

void lanes_to_rows(const real_lanes* lanes, int count, float* const* rows)
{
    HWY_DYNAMIC_DISPATCH(lanes_to_rows)(lanes, count, rows);
}

void load_lane_channels(const std::complex<float>* const* rows,
                        const noise_level& noise,
                        lane_channels& channels,
                        complex_lanes* gram)
{
    HWY_DYNAMIC_DISPATCH(load_lane_channels)(rows, noise, channels, gram);
}

void match_lane_vectors(const std::complex<float>* const* rows,
                        const lane_channels& channels,
                        complex_lanes* scratch,
                        complex_lanes* matched,
                        real_lanes& energy)
{
    HWY_DYNAMIC_DISPATCH(match_lane_vectors)(rows, channels, scratch, matched, energy);
}

} // namespace gr::langevin::kernels
#endif
