// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/element_beliefs.h"

#include "kernels/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/element_beliefs.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include "kernels/element_math-inl.h"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace {

/// Known values are never trusted beyond this share of their power while the channel is a guess.
constexpr float opening_error = 1e-3F;
/// The share of a decision's curvature that is counted, however unsure it is.
constexpr float least_curvature = 0.25F;
constexpr float negligible_weight = 1e-4F;
constexpr float sure_margin = 9.2F; ///< its logarithm

struct moments {
    lane_vector mean;
    lane_vector variance;
};

/// Of one axis. `sharpness` is the squared distance between levels over the complex variance.
/// From the nearest level outward, each weight is the last one times a ratio that shrinks.
HWY_INLINE moments axis_moments(lane_vector seen, lane_vector sharpness, int levels, float unit)
{
    const lane_vector top = all(static_cast<float>(levels - 1));
    const lane_vector position = hn::MulAdd(seen, all(0.5F / unit), top * all(0.5F));
    const lane_vector nearest = within(hn::Round(position), top);
    const lane_vector lean = (position - nearest) * all(2);
    // Far from every boundary, which is the rule on a good link, no other level counts.
    if (!any(sharpness * (all(1) - hn::Abs(lean)) < all(sure_margin)))
        return { hn::MulAdd(nearest, all(2), hn::Neg(top)) * all(unit), all(0) };
    const auto ratio = [&](lane_vector distance) {
        return decay(hn::Min(hn::Max(sharpness * distance, all(-12)), all(25)));
    };
    lane_vector up_ratio = ratio(all(1) - lean);
    lane_vector down_ratio = ratio(all(1) + lean);
    const lane_vector shrink = hn::Min(up_ratio * down_ratio, all(1));
    lane_vector up = all(1);
    lane_vector down = all(1);
    lane_vector sum = all(1);
    lane_vector first = all(0);
    lane_vector second = all(0);
    for (int step = 1; step < levels; ++step) {
        const lane_vector distance = all(static_cast<float>(step));
        up = hn::IfThenElseZero(nearest + distance <= top, up * up_ratio);
        down = hn::IfThenElseZero(distance <= nearest, down * down_ratio);
        sum = sum + up + down;
        first = hn::MulAdd(up - down, distance, first);
        second = hn::MulAdd(up + down, distance * distance, second);
        const lane_mask goes_on = (up + down) * shrink > all(negligible_weight);
        if (!any(goes_on))
            break;
        up_ratio = hn::IfThenElseZero(hn::And(goes_on, up > all(tiny)), up_ratio * shrink);
        down_ratio = hn::IfThenElseZero(hn::And(goes_on, down > all(tiny)), down_ratio * shrink);
    }
    const lane_vector inverse = all(1) / sum;
    first = first * inverse;
    return { (hn::MulAdd(nearest + first, all(2), hn::Neg(top))) * all(unit),
             hn::Max(hn::NegMulAdd(first, first, second * inverse), all(0)) *
                 all(4 * unit * unit) };
}

} // namespace

void sum_opening(const element_state& state, int row, opening_sums* sums)
{
    for (int user = 0; user < state.users; ++user) {
        const auto& points = state.constellations[user];
        const bool is_square = points.real_levels == points.imag_levels;
        complex_vector folded{ all(0), all(0) };
        complex_vector known[3] = { folded, folded, folded };
        lane_vector known_weight = all(0);
        lane_vector weights = all(0);
        lane_vector powers = all(0);
        lane_vector silence = all(0);
        for (int tile = 0; tile < state.tiles(); ++tile)
            for (int lane = 0; lane < state.width(tile); lane += lane_width) {
                const place at{ state.seen.offset(tile, row) + user, lane };
                const complex_vector gain = at.of(state.gain);
                const complex_vector z = at.of(state.seen) * conjugate(gain);
                const complex_vector x = at.of(state.known);
                const lane_vector noise = hn::Min(at.of(state.seen_var), all(1e4F));
                const lane_vector trust = all(1) / hn::MulAdd(power(x), all(opening_error), noise);
                const lane_vector frequency =
                    load(state.frequencies[tile], lane) - all(state.centres[user]);
                known_weight = hn::MulAdd(power(x), trust, known_weight);
                complex_vector match = scaled(z, trust) * conjugate(x);
                for (complex_vector& sum : known) {
                    sum = sum + match;
                    match = scaled(match, frequency);
                }

                const lane_vector spread = noise + all(1);
                const lane_vector weight =
                    hn::IfThenElseZero(at.has_data(state), all(1) / (spread * spread));
                weights = weights + weight;
                powers = hn::MulAdd(weight, power(z) - noise, powers);
                silence = hn::MulAdd(weight * noise, weight * noise, silence);
                // The variance of a power: what the points spread it by, and what the noise adds.
                const complex_vector square = z * z;
                const lane_vector folded_var = is_square
                                                   ? hn::MulAdd(noise * spread,
                                                                spread * spread * all(32),
                                                                all(points.real_levels > 2 ? 4 : 1))
                                                   : hn::MulAdd(noise * spread, all(4), all(0.5F));
                folded = folded +
                         only(at.has_data(state),
                              scaled(is_square ? square * square : square, all(1) / folded_var));
            }
        sums[user] = { { total(known[0]), total(known[1]), total(known[2]) },
                       total(known_weight),
                       total(folded),
                       total(weights),
                       total(powers),
                       total(silence) };
    }
}

void believe(element_state& state, int row, belief_sums* sums)
{
    for (int user = 0; user < state.users; ++user) {
        const auto points = state.constellations[user];
        const lane_vector distortion = all(state.distortion[row * state.users + user]);
        const lane_vector gain_var = all(state.gain_var[row * state.users + user]);
        lane_vector sum[10];
        std::fill_n(sum, 10, all(0));
        for (int tile = 0; tile < state.tiles(); ++tile)
            for (int lane = 0; lane < state.width(tile); lane += lane_width) {
                const place at{ state.seen.offset(tile, row) + user, lane };
                const lane_mask data = at.has_data(state);
                const lane_mask sends = at.sends(state);
                const complex_vector gain = at.of(state.gain);
                const lane_vector inverse = all(1) / (power(gain) + all(tiny));
                const complex_vector z = scaled(at.of(state.seen) * conjugate(gain), inverse);
                const complex_vector bend = at.bent({ all(0), all(0) }, state);
                const lane_vector noise = hn::Min(at.of(state.seen_var) * inverse, all(1e6F));
                const lane_vector precision =
                    all(1) / (noise + distortion + hn::IfThenElseZero(data, gain_var));

                const lane_vector sharpness = precision * all(4 * points.unit * points.unit);
                const moments re =
                    axis_moments(z.re - bend.re, sharpness, points.real_levels, points.unit);
                const moments im =
                    axis_moments(z.im - bend.im, sharpness, points.imag_levels, points.unit);
                const complex_vector mean = either(data, { re.mean, im.mean }, at.of(state.known));
                const lane_vector variance = hn::IfThenElseZero(data, re.variance + im.variance);
                at.put(mean, state.mean);
                at.put(variance, state.variance);

                const complex_vector x = mean + bend;
                const complex_vector match = z * conjugate(x);
                const lane_vector energy = power(x) + variance;
                const lane_vector weight = hn::IfThenElseZero(sends, precision);
                // An unsure decision follows the gain, and so tells less about it.
                const lane_vector curvature =
                    weight * energy *
                    hn::Max(hn::NegMulAdd(variance, precision, all(1)), all(least_curvature));
                const lane_vector frequency =
                    load(state.frequencies[tile], lane) - all(state.centres[user]);
                sum[0] = hn::MulAdd(weight, match.im, sum[0]);
                sum[1] = hn::MulAdd(weight, match.re - energy, sum[1]);
                sum[2] = sum[2] + curvature;
                sum[3] = hn::MulAdd(weight * frequency, match.im, sum[3]);
                sum[4] = hn::MulAdd(curvature * frequency, frequency, sum[4]);
                sum[5] =
                    hn::MulAdd(weight * weight, power(z - x) + variance - noise - gain_var, sum[5]);
                sum[6] = hn::MulAdd(weight, weight, sum[6]);
                sum[7] = sum[7] + variance / noise * (all(1) - at.of(state.alone));
                sum[8] = sum[8] + weight;
                sum[9] = sum[9] + hn::IfThenElseZero(sends, all(1));
            }
        sums[user] = { 2 * total(sum[0]), 2 * total(sum[1]), 2 * total(sum[2]), 2 * total(sum[3]),
                       2 * total(sum[4]), total(sum[5]),     total(sum[6]),     total(sum[7]),
                       total(sum[8]),     total(sum[9]) };
    }
}

void write_gain(element_state& state, int row, int user, std::complex<float> common, float tilt)
{
    const complex_vector factor{ all(common.real()), all(common.imag()) };
    for (int tile = 0; tile < state.tiles(); ++tile)
        for (int lane = 0; lane < lane_count; lane += lane_width) {
            const place at{ state.gain.offset(tile, row) + user, lane };
            if (tilt == 0) {
                at.put(factor, state.gain);
                continue;
            }
            const lane_vector angle =
                (load(state.frequencies[tile], lane) - all(state.centres[user])) * all(tilt);
            at.put(factor *
                       complex_vector{ hn::Cos(lane_tag(), angle), hn::Sin(lane_tag(), angle) },
                   state.gain);
        }
}

void write_sent(const element_state& state,
                int tile,
                int row,
                sent_part part,
                const float* errors,
                const sent_row& out)
{
    const std::size_t start = state.gain.offset(tile, row);
    for (int lane = 0; lane < state.width(tile); lane += lane_width) {
        lane_vector hidden = all(0);
        lane_vector error = all(0);
        lane_vector excess = all(0);
        for (int user = 0; user < state.users; ++user) {
            const place at{ start + user, lane };
            const complex_vector gain = at.of(state.gain);
            complex_vector sent = gain * at.of(state.known);
            lane_vector unsure = all(0);
            if (part != sent_part::known) {
                const lane_mask sends = at.sends(state);
                const lane_vector noise = at.of(state.seen_var);
                lane_vector share;
                if (part == sent_part::points) {
                    const lane_vector spread =
                        all(state.distortion[row * state.users + user]) * power(gain);
                    sent = gain * at.bent(at.of(state.mean), state);
                    share = hn::Min(at.of(state.variance) * power(gain) / (noise + spread), all(1));
                    excess = excess + hn::IfThenElseZero(
                                          sends, spread / (noise * at.of(state.alone) + all(tiny)));
                } else {
                    const complex_vector site = at.of(state.site_mean);
                    share = at.of(state.site_var) / (at.of(state.site_var) + noise);
                    sent = site + scaled(at.of(state.seen) - site, share);
                }
                sent = only(sends, sent);
                share = hn::IfThenElseZero(sends, share);
                hidden = hidden + share;
                unsure = share * noise * at.of(state.alone);
            }
            store(sent, out.sent[user], lane);
            store(power(sent) + unsure, out.energy[user].at + lane);
            error = hn::MulAdd(power(sent), all(errors[user]), error);
        }
        store(hidden, out.hidden->at + lane);
        store(excess, out.excess->at + lane);
        store(error, out.error->at + lane);
    }
}

void write_regressors(const regression_rows& in, complex_lanes* regressors)
{
    for (int row = 0; row < in.rows; ++row)
        for (int lane = 0; lane < in.width; lane += lane_width) {
            const complex_vector sent = scaled(load(in.sent[row * in.step], lane),
                                               in.weights ? load(in.weights[row], lane) : all(1));
            for (int order = 0; order < in.orders; ++order)
                store(scaled(sent, all(in.courses[row * in.course_step + order])),
                      regressors[row * in.orders + order],
                      lane);
        }
}

void add_information(const regression_rows& in, complex_lanes* information, complex_lanes* fitted)
{
    for (int lane = 0; lane < in.width; lane += lane_width)
        for (int a = 0; a < in.orders; ++a)
            for (int b = 0; b <= a; ++b) {
                lane_vector whole = load(information[a * in.orders + b].re + lane);
                lane_vector sure = load(fitted[a * in.orders + b].re + lane);
                for (int row = 0; row < in.rows; ++row) {
                    const float* course = in.courses + std::ptrdiff_t{ row } * in.course_step;
                    const lane_vector weight =
                        load(in.weights[row], lane) * all(course[a] * course[b]);
                    whole = hn::MulAdd(weight, load(in.energy[row * in.step], lane), whole);
                    sure = hn::MulAdd(weight, power(load(in.sent[row * in.step], lane)), sure);
                }
                for (const int at : { a * in.orders + b, b * in.orders + a }) {
                    store(whole, information[at].re + lane);
                    store(sure, fitted[at].re + lane);
                }
            }
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(sum_opening);
HWY_EXPORT(believe);
HWY_EXPORT(write_gain);
HWY_EXPORT(write_sent);
HWY_EXPORT(write_regressors);
HWY_EXPORT(add_information);

void sum_opening(const element_state& state, int row, opening_sums* sums)
{
    HWY_DYNAMIC_DISPATCH(sum_opening)(state, row, sums);
}

void believe(element_state& state, int row, belief_sums* sums)
{
    HWY_DYNAMIC_DISPATCH(believe)(state, row, sums);
}

void write_gain(element_state& state, int row, int user, std::complex<float> common, float tilt)
{
    HWY_DYNAMIC_DISPATCH(write_gain)(state, row, user, common, tilt);
}

void write_sent(const element_state& state,
                int tile,
                int row,
                sent_part part,
                const float* errors,
                const sent_row& out)
{
    HWY_DYNAMIC_DISPATCH(write_sent)(state, tile, row, part, errors, out);
}

void write_regressors(const regression_rows& in, complex_lanes* regressors)
{
    HWY_DYNAMIC_DISPATCH(write_regressors)(in, regressors);
}

void add_information(const regression_rows& in, complex_lanes* information, complex_lanes* fitted)
{
    HWY_DYNAMIC_DISPATCH(add_information)(in, information, fitted);
}

} // namespace gr::langevin::kernels
#endif
