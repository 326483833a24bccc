// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/lane_signals.h"

#include "kernels/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/lane_signals.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using sample = std::complex<float>;
constexpr hn::CappedTag<float, lane_count> d;
constexpr int lanes = static_cast<int>(hn::MaxLanes(d));
using vec = hn::Vec<decltype(d)>;

struct pair {
    vec re;
    vec im;
};

HWY_INLINE pair load(const complex_lanes& from, int lane)
{
    return { hn::Load(d, from.re + lane), hn::Load(d, from.im + lane) };
}
HWY_INLINE void store(pair value, complex_lanes& to, int lane)
{
    hn::Store(value.re, d, to.re + lane);
    hn::Store(value.im, d, to.im + lane);
}
HWY_INLINE pair plus(pair a, pair b) { return { hn::Add(a.re, b.re), hn::Add(a.im, b.im) }; }
HWY_INLINE pair minus(pair a, pair b) { return { hn::Sub(a.re, b.re), hn::Sub(a.im, b.im) }; }
HWY_INLINE pair times(pair a, sample factor)
{
    const vec re = hn::Set(d, factor.real());
    const vec im = hn::Set(d, factor.imag());
    return { hn::NegMulAdd(a.im, im, hn::Mul(a.re, re)), hn::MulAdd(a.re, im, hn::Mul(a.im, re)) };
}

#if HWY_TARGET != HWY_SCALAR
/// Block b holds 16 bytes of sources[4 b].
template <class D, typename T>
HWY_INLINE hn::Vec<D> load_blocks(D tag, const T* const* sources, std::ptrdiff_t at)
{
    if constexpr (hn::MaxLanes(D()) == 4) {
        return hn::BitCast(tag, hn::LoadU(hn::Repartition<T, D>(), sources[0] + at));
    } else {
        const hn::Half<D> half;
        return hn::Combine(tag,
                           load_blocks(half, sources + hn::MaxLanes(D()) / 2, at),
                           load_blocks(half, sources, at));
    }
}
#endif

/// Lane i of words[w] becomes the w-th four bytes from sources[i] + at on.
template <typename T>
HWY_INLINE void load_across(const T* const* sources, std::ptrdiff_t at, vec* words)
{
#if HWY_TARGET == HWY_SCALAR
    float values[4];
    hwy::CopyBytes<sizeof values>(sources[0] + at, values);
    for (int w = 0; w < 4; ++w)
        words[w] = hn::Set(d, values[w]);
#else
    const vec a = load_blocks(d, sources, at);
    const vec b = load_blocks(d, sources + 1, at);
    const vec c = load_blocks(d, sources + 2, at);
    const vec e = load_blocks(d, sources + 3, at);
    const vec low_even = hn::InterleaveLower(d, a, c);
    const vec low_odd = hn::InterleaveLower(d, b, e);
    const vec high_even = hn::InterleaveUpper(d, a, c);
    const vec high_odd = hn::InterleaveUpper(d, b, e);
    words[0] = hn::InterleaveLower(d, low_even, low_odd);
    words[1] = hn::InterleaveUpper(d, low_even, low_odd);
    words[2] = hn::InterleaveLower(d, high_even, high_odd);
    words[3] = hn::InterleaveUpper(d, high_even, high_odd);
#endif
}

template <typename T>
HWY_INLINE void
gather_from(const lane_pointers<const T>& all, const lane_reading& how, complex_lanes* out)
{
    constexpr int step = 8 / sizeof(T);
    const hn::RebindToSigned<decltype(d)> di;
    const sample* const factors = how.factors;
    const std::ptrdiff_t count = how.count;
    for (int lane = 0; lane < lane_count; lane += lanes) {
        const T* sources[lanes];
        std::copy_n(all.data() + lane, lanes, sources);
        const pair offset = load(how.offset, lane);
        const auto put = [&](std::ptrdiff_t time, pair value) HWY_ATTR {
            store(times(minus(value, offset), factors[time]), out[time], lane);
        };
        std::ptrdiff_t time = 0;
        for (; time + step <= count; time += step) {
            vec words[4];
            load_across(sources, 2 * time, words);
#pragma GCC unroll 4
            for (std::ptrdiff_t i = 0; i < step; ++i) {
                if constexpr (step == 2) {
                    put(time + i, { words[2 * i], words[2 * i + 1] });
                } else {
                    const auto both = hn::BitCast(di, words[i]);
                    put(time + i,
                        { hn::ConvertTo(d, hn::ShiftRight<16>(hn::ShiftLeft<16>(both))),
                          hn::ConvertTo(d, hn::ShiftRight<16>(both)) });
                }
            }
        }
        for (; time < count; ++time) {
            for (int i = 0; i < lanes; ++i)
                out[time].set(lane + i, sample(sources[i][2 * time], sources[i][2 * time + 1]));
            put(time, load(out[time], lane));
        }
    }
}

void gather_floats(const lane_pointers<const float>& sources,
                   const lane_reading& how,
                   complex_lanes* out)
{
    gather_from(sources, how, out);
}

void gather_integers(const lane_pointers<const std::int16_t>& sources,
                     const lane_reading& how,
                     complex_lanes* out)
{
    gather_from(sources, how, out);
}

void transpose(const lane_pointers<const complex_lanes>& in, int count, complex_lanes* out)
{
    for (int lane = 0; lane < lane_count; lane += lanes) {
        const float* sources[lanes];
        for (int i = 0; i < lanes; ++i)
            sources[i] = reinterpret_cast<const float*>(in[lane + i]);
        for (int first = 0; first < count; first += 4) {
            vec re[4];
            vec im[4];
            load_across(sources, first, re);
            load_across(sources, first + lane_count, im);
#pragma GCC unroll 4
            for (int i = 0; i < 4; ++i)
                if (first + i < count)
                    store({ re[i], im[i] }, out[first + i], lane);
        }
    }
}

void energy_at(const complex_lanes* values, const int* places, int count, real_lanes& sum)
{
    for (int lane = 0; lane < lane_count; lane += lanes) {
        pair squares{ hn::Zero(d), hn::Zero(d) };
        for (int i = 0; i < count; ++i) {
            const pair value = load(values[places[i]], lane);
            squares = { hn::MulAdd(value.re, value.re, squares.re),
                        hn::MulAdd(value.im, value.im, squares.im) };
        }
        hn::Store(hn::Add(squares.re, squares.im), d, sum.at + lane);
    }
}

HWY_INLINE vec power_of(pair value)
{
    return hn::MulAdd(value.re, value.re, hn::Mul(value.im, value.im));
}

void powers_by_lane(const complex_lanes* values, int count, int signals, float* out)
{
    std::ptrdiff_t first = 0;
    for (; first + lanes <= count; first += lanes) {
        real_lanes powers[lanes];
        const float* sources[lanes];
        for (int i = 0; i < lanes; ++i) {
            for (int lane = 0; lane < lane_count; lane += lanes)
                hn::Store(power_of(load(values[first + i], lane)), d, powers[i].at + lane);
            sources[i] = powers[i].at;
        }
        for (std::ptrdiff_t signal = 0; signal < signals; signal += 4) {
            vec rows[4];
            load_across(sources, signal, rows);
#pragma GCC unroll 4
            for (int i = 0; i < 4; ++i)
                if (signal + i < signals)
                    hn::StoreU(rows[i], d, out + (signal + i) * count + first);
        }
    }
    for (; first < count; ++first)
        for (int signal = 0; signal < signals; ++signal)
            out[std::ptrdiff_t{ signal } * count + first] = std::norm(values[first].get(signal));
}

int add_coherence(const stretch_pair& given, complex_lanes* products, real_lanes* powers)
{
    const stretch_pair both = given;
    int counted = 0;
    for (int lane = 0; lane < both.signals; lane += lanes) {
        vec energy = hn::Zero(d);
        for (int i = 0; i < both.count; ++i)
            energy = hn::Add(
                energy,
                hn::Add(power_of(load(both.early[i], lane)), power_of(load(both.late[i], lane))));
        const vec power = hn::Mul(energy, hn::Set(d, 0.5F / static_cast<float>(both.count)));
        const auto counts =
            hn::And(hn::FirstN(d, both.signals - lane),
                    hn::And(hn::Gt(power, hn::Set(d, 1e-37F)), hn::Lt(power, hn::Set(d, 1e37F))));
        counted += static_cast<int>(hn::CountTrue(d, counts));
        const vec weight = hn::Div(hn::Set(d, 1), power);
        const auto weighted = [&](vec value) HWY_ATTR {
            return hn::IfThenElseZero(counts, hn::Mul(value, weight));
        };
        for (int i = 0; i < both.count; ++i) {
            const pair a = load(both.early[i], lane);
            const pair b = load(both.late[i], lane);
            const pair product{ weighted(hn::MulAdd(b.re, a.re, hn::Mul(b.im, a.im))),
                                weighted(hn::NegMulAdd(b.re, a.im, hn::Mul(b.im, a.re))) };
            store(plus(load(products[i], lane), product), products[i], lane);
            float* const sum = powers[i].at + lane;
            const vec added = weighted(hn::Add(power_of(a), power_of(b)));
            hn::Store(hn::MulAdd(added, hn::Set(d, 0.5F), hn::Load(d, sum)), d, sum);
        }
    }
    return counted;
}

void multiply(
    const complex_lanes* values, const sample* factors, int count, complex_lanes* out, bool adding)
{
    for (int i = 0; i < count; ++i) {
        const sample factor = factors[i];
        for (int lane = 0; lane < lane_count; lane += lanes) {
            const pair product = times(load(values[i], lane), factor);
            store(adding ? plus(product, load(out[i], lane)) : product, out[i], lane);
        }
    }
}

HWY_INLINE sample root(const fft_pass& pass, std::ptrdiff_t index)
{
    return pass.inverse ? std::conj(pass.roots[index]) : pass.roots[index];
}

template <bool Turning>
HWY_INLINE void
radix_four(const fft_pass& pass, std::ptrdiff_t group, const complex_lanes* in, complex_lanes* out)
{
    const std::ptrdiff_t stride = pass.stride;
    const std::ptrdiff_t apart = stride * pass.groups;
    // The inverse differs in that the odd outputs change places.
    const std::ptrdiff_t one = pass.inverse ? 3 : 1;
    const std::ptrdiff_t three = 4 - one;
    const sample turns[] = { root(pass, one * group * stride),
                             root(pass, 2 * group * stride),
                             root(pass, three * group * stride) };
    for (std::ptrdiff_t q = 0; q < stride; ++q) {
        const complex_lanes* from = in + group * stride + q;
        complex_lanes* to = out + 4 * group * stride + q;
        for (int lane = 0; lane < lane_count; lane += lanes) {
            const pair a = load(from[0], lane);
            const pair b = load(from[apart], lane);
            const pair c = load(from[2 * apart], lane);
            const pair e = load(from[3 * apart], lane);
            const pair even = plus(a, c);
            const pair odd = plus(b, e);
            const pair near = minus(a, c);
            const pair far = minus(b, e);
            const pair first{ hn::Add(near.re, far.im), hn::Sub(near.im, far.re) };
            const pair second = minus(even, odd);
            const pair third{ hn::Sub(near.re, far.im), hn::Add(near.im, far.re) };
            store(plus(even, odd), to[0], lane);
            store(Turning ? times(first, turns[0]) : first, to[one * stride], lane);
            store(Turning ? times(second, turns[1]) : second, to[2 * stride], lane);
            store(Turning ? times(third, turns[2]) : third, to[three * stride], lane);
        }
    }
}

HWY_INLINE void
radix_two(const fft_pass& pass, std::ptrdiff_t group, const complex_lanes* in, complex_lanes* out)
{
    const std::ptrdiff_t stride = pass.stride;
    const sample turn = root(pass, group * stride);
    for (std::ptrdiff_t q = 0; q < stride; ++q)
        for (int lane = 0; lane < lane_count; lane += lanes) {
            const pair a = load(in[group * stride + q], lane);
            const pair b = load(in[(group + pass.groups) * stride + q], lane);
            store(plus(a, b), out[2 * group * stride + q], lane);
            store(times(minus(a, b), turn), out[(2 * group + 1) * stride + q], lane);
        }
}

/// Outputs k and radix - k share their sums: of the cosines, and of the sines.
HWY_INLINE void
radix_odd(const fft_pass& pass, std::ptrdiff_t group, const complex_lanes* in, complex_lanes* out)
{
    const std::ptrdiff_t radix = pass.radix;
    const std::ptrdiff_t stride = pass.stride;
    const std::ptrdiff_t apart = stride * pass.groups;
    for (std::ptrdiff_t k = 0; 2 * k < radix; ++k) {
        const std::ptrdiff_t mirror = k == 0 ? 0 : radix - k;
        const sample turn = root(pass, k * group * stride);
        const sample mirror_turn = root(pass, mirror * group * stride);
        for (std::ptrdiff_t q = 0; q < stride; ++q) {
            const complex_lanes* from = in + group * stride + q;
            complex_lanes* to = out + radix * group * stride + q;
            for (int lane = 0; lane < lane_count; lane += lanes) {
                pair cosines = load(from[0], lane);
                pair sines{ hn::Zero(d), hn::Zero(d) };
                for (std::ptrdiff_t j = 1, power = k; 2 * j < radix; ++j) {
                    const pair a = load(from[j * apart], lane);
                    const pair b = load(from[(radix - j) * apart], lane);
                    const sample weight = root(pass, power * apart);
                    const vec cosine = hn::Set(d, weight.real());
                    const vec sine = hn::Set(d, weight.imag());
                    cosines = { hn::MulAdd(hn::Add(a.re, b.re), cosine, cosines.re),
                                hn::MulAdd(hn::Add(a.im, b.im), cosine, cosines.im) };
                    sines = { hn::MulAdd(hn::Sub(b.im, a.im), sine, sines.re),
                              hn::MulAdd(hn::Sub(a.re, b.re), sine, sines.im) };
                    power += power + k >= radix ? k - radix : k;
                }
                store(times(plus(cosines, sines), turn), to[k * stride], lane);
                store(times(minus(cosines, sines), mirror_turn), to[mirror * stride], lane);
            }
        }
    }
}

void run_pass(const fft_pass& given, const complex_lanes* in, complex_lanes* out)
{
    const fft_pass pass = given; // the stores cannot change a copy
    for (int group = 0; group < pass.groups; ++group)
        if (pass.radix == 4 && group == 0)
            radix_four<false>(pass, group, in, out);
        else if (pass.radix == 4)
            radix_four<true>(pass, group, in, out);
        else if (pass.radix == 2)
            radix_two(pass, group, in, out);
        else
            radix_odd(pass, group, in, out);
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(gather_floats);
HWY_EXPORT(gather_integers);
HWY_EXPORT(transpose);
HWY_EXPORT(energy_at);
HWY_EXPORT(powers_by_lane);
HWY_EXPORT(add_coherence);
HWY_EXPORT(multiply);
HWY_EXPORT(run_pass);

void gather(const lane_pointers<const float>& sources, const lane_reading& how, complex_lanes* out)
{
    HWY_DYNAMIC_DISPATCH(gather_floats)(sources, how, out);
}

void gather(const lane_pointers<const std::int16_t>& sources,
            const lane_reading& how,
            complex_lanes* out)
{
    HWY_DYNAMIC_DISPATCH(gather_integers)(sources, how, out);
}

void transpose(const lane_pointers<const complex_lanes>& in, int count, complex_lanes* out)
{
    HWY_DYNAMIC_DISPATCH(transpose)(in, count, out);
}

real_lanes energy_at(const complex_lanes* values, const int* places, int count)
{
    real_lanes sum;
    HWY_DYNAMIC_DISPATCH(energy_at)(values, places, count, sum);
    return sum;
}

void powers_by_lane(const complex_lanes* values, int count, int signals, float* out)
{
    HWY_DYNAMIC_DISPATCH(powers_by_lane)(values, count, signals, out);
}

int add_coherence(const stretch_pair& stretches, complex_lanes* products, real_lanes* powers)
{
    return HWY_DYNAMIC_DISPATCH(add_coherence)(stretches, products, powers);
}

void multiply(const complex_lanes* values,
              const std::complex<float>* factors,
              int count,
              complex_lanes* out,
              bool adding)
{
    HWY_DYNAMIC_DISPATCH(multiply)(values, factors, count, out, adding);
}

void run_pass(const fft_pass& pass, const complex_lanes* in, complex_lanes* out)
{
    HWY_DYNAMIC_DISPATCH(run_pass)(pass, in, out);
}

} // namespace gr::langevin::kernels
#endif
