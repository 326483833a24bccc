// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/symbol_evidence.h"

#include "kernels/targets.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/symbol_evidence.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// Levels further from the nearest one than this are not weighed.
constexpr int farthest_level = 3;
/// Where a step costs this much, levels beyond the neighbours have under 2^-10 of the weight.
constexpr float sharp_bits = 5;
constexpr float bits_per_nat = 1.442695F;

/// The symbols in one vector of lanes.
template <class D>
struct symbol_lanes {
    using V = hn::Vec<D>;

    HWY_INLINE symbol_lanes(const symbol_row& row, int first) : d_first(first)
    {
        V seen_real, seen_imag, gain_real, gain_imag;
        load(row.seen, seen_real, seen_imag);
        load(row.gains, gain_real, gain_imag);
        const V inverse = hn::Div(set(1), norm(gain_real, gain_imag));
        const auto bounded = [&](V value) HWY_ATTR {
            return hn::Clamp(hn::Mul(value, inverse), set(-1e4F), set(1e4F));
        };
        real = bounded(hn::MulAdd(seen_real, gain_real, hn::Mul(seen_imag, gain_imag)));
        imag = bounded(hn::NegMulAdd(seen_real, gain_imag, hn::Mul(seen_imag, gain_real)));
        noise = hn::Clamp(hn::Mul(load(row.seen_var), inverse), set(1e-9F), set(1e9F));
        known = load(row.known);
        load(row.mean, mean_real, mean_imag);
    }

    static HWY_INLINE V set(float value) { return hn::Set(D(), value); }
    static HWY_INLINE V norm(V a, V b) { return hn::MulAdd(a, a, hn::Mul(b, b)); }
    HWY_INLINE V load(const float* values) const { return hn::LoadU(D(), values + d_first); }
    HWY_INLINE void load(const std::complex<float>* values, V& a, V& b) const
    {
        hn::LoadInterleaved2(D(), reinterpret_cast<const float*>(values + d_first), a, b);
    }
    HWY_INLINE void add(lane_sums sums, int kind, V weight, V value) const
    {
        float* const at = sums.first + kind * sums.stride + d_first;
        hn::StoreU(hn::MulAdd(weight, value, hn::LoadU(D(), at)), D(), at);
    }
    HWY_INLINE void add_match(lane_sums sums, int kind, V weight) const
    {
        add(sums, kind, weight, hn::MulAdd(real, mean_real, hn::Mul(imag, mean_imag)));
        add(sums, kind + 1, weight, hn::NegMulAdd(real, mean_imag, hn::Mul(imag, mean_real)));
    }

    V real, imag, noise, known, mean_real, mean_imag;

private:
    int d_first;
};

template <class D>
HWY_INLINE void add_blind_lanes(D d, const symbol_row& row, int first, lane_sums sums)
{
    const symbol_lanes<D> z(row, first);
    const auto one = z.set(1);
    const auto frequency = z.set(row.frequency);
    const auto power = z.norm(z.real, z.imag);
    const auto energy = z.norm(z.mean_real, z.mean_imag);
    const auto sent = hn::Gt(hn::Mul(energy, z.known), hn::Zero(d));
    if (!hn::AllFalse(d, sent)) {
        const auto weight = hn::IfThenElseZero(sent, hn::Div(one, z.noise));
        z.add_match(sums, known_match_real, weight);
        z.add(sums, known_energy, weight, energy);
        z.add(sums, known_frequency, weight, hn::Mul(energy, frequency));
        z.add(sums, known_seen, weight, power);
        z.add(sums, known_count, one, hn::IfThenElseZero(hn::Gt(weight, z.set(1e-6F)), one));
    }
    const auto weight = hn::Div(hn::Sub(one, z.known), hn::MulAdd(z.noise, z.set(20), one));
    const auto square_real = hn::MulSub(z.real, z.real, hn::Mul(z.imag, z.imag));
    const auto square_imag = hn::Mul(hn::Add(z.real, z.real), z.imag);
    z.add(sums,
          fourth_real,
          weight,
          hn::MulSub(square_real, square_real, hn::Mul(square_imag, square_imag)));
    z.add(sums, fourth_imag, weight, hn::Mul(hn::Add(square_real, square_real), square_imag));
    const auto twice = hn::Add(z.noise, z.noise);
    const auto centred = hn::Sub(power, twice);
    z.add(sums, fourth_power, weight, hn::MulSub(centred, centred, hn::Mul(twice, z.noise)));
    z.add(sums, data_power, weight, hn::Sub(power, z.noise));
    z.add(sums, data_noise, weight, z.noise);
    z.add(sums, data_weight, weight, one);
    z.add(sums, data_frequency, weight, frequency);
}

/// 2^-x to 1e-4, for x held between 0 and 40.
template <class D, class V = hn::Vec<D>>
HWY_INLINE V halvings(D d, V x)
{
    const hn::RebindToSigned<D> di;
    x = hn::Clamp(x, hn::Zero(d), hn::Set(d, 40));
    const auto whole = hn::NearestInt(x);
    const V rest = hn::Sub(hn::ConvertTo(d, whole), x);
    V power = hn::MulAdd(hn::Set(d, 0.0551716F), rest, hn::Set(d, 0.2426111F));
    power =
        hn::MulAdd(hn::MulAdd(power, rest, hn::Set(d, 0.6932610F)), rest, hn::Set(d, 0.9999281F));
    return hn::BitCast(d, hn::Sub(hn::BitCast(di, power), hn::ShiftLeft<23>(whole)));
}

/// The moments of one axis, in levels. A step of one level costs `sharpness` bits of likelihood.
template <class D, class V = hn::Vec<D>>
HWY_INLINE void weigh_levels(D d, V x, V top, V sharpness, int reach, V& mean, V& variance)
{
    const V one = hn::Set(d, 1);
    const V two = hn::Set(d, 2);
    const V tiny = hn::Set(d, 1e-12F); // a floor against denormals
    const auto decay = [&](V steps) HWY_ATTR { return halvings(d, hn::Mul(steps, sharpness)); };
    const V index = hn::Round(hn::Mul(hn::Add(x, top), hn::Set(d, 0.5F)));
    const V nearest = hn::Clamp(hn::MulSub(index, two, top), hn::Neg(top), top);
    const V lean = hn::Sub(x, nearest);
    // The ratios of successive weights fall geometrically.
    const V fall = reach > 1 ? decay(two) : one;
    V rise = decay(hn::Sub(one, lean));
    V drop = decay(hn::Add(one, lean));
    V above = one;
    V below = one;
    V total = one;
    V first = hn::Zero(d);
    V second = first;
    V distance = first;
    for (int step = 0; step < reach; ++step) {
        distance = hn::Add(distance, two);
        above = hn::IfThenElseZero(hn::Ge(hn::Sub(top, nearest), distance),
                                   hn::Max(hn::Mul(above, rise), tiny));
        below = hn::IfThenElseZero(hn::Ge(hn::Add(top, nearest), distance),
                                   hn::Max(hn::Mul(below, drop), tiny));
        rise = hn::Max(hn::Mul(rise, fall), tiny);
        drop = hn::Max(hn::Mul(drop, fall), tiny);
        const V both = hn::Add(above, below);
        total = hn::Add(total, both);
        first = hn::MulAdd(hn::Sub(above, below), distance, first);
        second = hn::MulAdd(both, hn::Mul(distance, distance), second);
    }
    const V inverse = hn::Div(one, total);
    const V shift = hn::Mul(first, inverse);
    mean = hn::Add(nearest, shift);
    variance = hn::NegMulAdd(shift, shift, hn::Mul(second, inverse));
}

template <class D>
HWY_INLINE void decide_lanes(D d, const symbol_row& row, int first, lane_sums sums)
{
    using V = hn::Vec<D>;
    symbol_lanes<D> z(row, first);
    if (row.bend != nullptr) {
        V real, imag;
        z.load(row.bend, real, imag);
        z.real = hn::Sub(z.real, real);
        z.imag = hn::Sub(z.imag, imag);
    }
    const V one = z.set(1);
    const V noise = hn::Add(z.noise, z.load(row.distortion));
    const V weight = hn::Div(one, noise);
    const V unit = z.load(row.unit);
    const V per_unit = hn::Div(one, unit);
    const V square = hn::Mul(unit, unit);
    const V sharpness = hn::Mul(hn::Mul(square, z.set(4 * bits_per_nat)), weight);
    const bool sharp = hn::AllTrue(d, hn::Gt(sharpness, z.set(sharp_bits)));
    const int reach = std::min(row.highest_top, sharp ? 1 : farthest_level);
    V real, imag, real_variance, imag_variance;
    weigh_levels(
        d, hn::Mul(z.real, per_unit), z.load(row.real_top), sharpness, reach, real, real_variance);
    weigh_levels(
        d, hn::Mul(z.imag, per_unit), z.load(row.imag_top), sharpness, reach, imag, imag_variance);
    const auto is_data = hn::Eq(z.known, hn::Zero(d));
    z.mean_real = hn::IfThenElse(is_data, hn::Mul(real, unit), z.mean_real);
    z.mean_imag = hn::IfThenElse(is_data, hn::Mul(imag, unit), z.mean_imag);
    const V variance =
        hn::IfThenElseZero(is_data, hn::Mul(hn::Add(real_variance, imag_variance), square));
    hn::StoreInterleaved2(z.mean_real, z.mean_imag, d, reinterpret_cast<float*>(row.mean + first));
    hn::StoreU(variance, d, row.variance + first);
    if (sums.first == nullptr)
        return;

    const V energy = hn::Mul(weight, hn::Add(z.norm(z.mean_real, z.mean_imag), variance));
    z.add_match(sums, match_real, weight);
    if (!hn::AllTrue(d, is_data)) {
        z.add_match(sums, anchor_real, hn::Mul(weight, z.known));
        z.add(sums, anchor_energy, energy, z.known);
    }
    z.add(sums, match_energy, energy, one);
    z.add(sums, match_information, energy, hn::NegMulAdd(weight, variance, one));
    z.add(sums, match_frequency, energy, z.set(row.frequency));
    const V miss = z.norm(hn::Sub(z.real, z.mean_real), hn::Sub(z.imag, z.mean_imag));
    const V squared = hn::Mul(weight, weight);
    z.add(sums, surplus, squared, hn::Sub(hn::Add(miss, variance), noise));
    z.add(sums, surplus_weight, squared, one);
}

/// Whole vectors, then narrow ones, then single lanes.
template <typename Step>
HWY_INLINE void for_all_lanes(int count, const Step& step)
{
    int first = 0;
    const auto run = [&](auto d) HWY_ATTR {
        for (const int lanes = static_cast<int>(hn::Lanes(d)); first + lanes <= count;
             first += lanes)
            step(d, first);
    };
    run(hn::ScalableTag<float>());
    if constexpr (hn::MaxLanes(hn::ScalableTag<float>()) > 4)
        run(hn::CappedTag<float, 4>());
    run(hn::CappedTag<float, 1>());
}

void add_blind_sums(const symbol_row& given, lane_sums sums)
{
    const symbol_row row = given;
    for_all_lanes(row.count,
                  [&](auto d, int first) HWY_ATTR { add_blind_lanes(d, row, first, sums); });
}

void decide_softly(const symbol_row& given, lane_sums sums)
{
    const symbol_row row = given;
    for_all_lanes(row.count,
                  [&](auto d, int first) HWY_ATTR { decide_lanes(d, row, first, sums); });
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(add_blind_sums);
HWY_EXPORT(decide_softly);

void add_blind_sums(const symbol_row& row, lane_sums sums)
{
    HWY_DYNAMIC_DISPATCH(add_blind_sums)(row, sums);
}

void decide_softly(const symbol_row& row, lane_sums sums)
{
    HWY_DYNAMIC_DISPATCH(decide_softly)(row, sums);
}

} // namespace gr::langevin::kernels
#endif
