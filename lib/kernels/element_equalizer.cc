// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/element_equalizer.h"

#include "kernels/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/element_equalizer.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include "kernels/element_math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace {

/// A belief may be at most this unsure, against the samples alone, before its site would blow up.
constexpr float most_unsure = 0.7F;
// Single precision needs each prior variance to be this share of the noise, and each pivot this
// share of its diagonal.
constexpr float least_variance = 1e-2F;
constexpr float least_pivot = 2e-6F;

/// The scratch of a run, in vectors.
struct run_space {
    run_space(complex_lanes* room, int size)
        : matrix(reinterpret_cast<complex_vector*>(room)),
          vector(matrix + std::ptrdiff_t{ size } * size),
          result(vector + size),
          prior(reinterpret_cast<lane_vector*>(result + size)),
          own(prior + size),
          from_result(own + size),
          from_site(from_result + size),
          users(size)
    {
    }

    complex_vector* line(int row) const { return matrix + std::ptrdiff_t{ row } * users; }

    complex_vector* matrix;
    complex_vector* vector;
    complex_vector* result;
    lane_vector* prior; ///< precisions
    lane_vector* own;   ///< the Gram matrix's diagonal
    lane_vector* from_result;
    lane_vector* from_site;
    int users;
};

/// matrix = (weight gram + diag(prior))^-1, by sweeping its lower half.
HWY_INLINE void invert(const run_space& space, const element_run& run, int lane)
{
    const int users = space.users;
    const lane_vector weight = load(run.weight, lane);
    for (int i = 0; i < users; ++i) {
        for (int j = 0; j < i; ++j)
            space.line(i)[j] = scaled(load(run.gram[i * users + j], lane), weight);
        space.line(i)[i] = { space.own[i] + space.prior[i], all(0) };
    }
    complex_vector* const column = space.vector;
    for (int pivot = 0; pivot < users; ++pivot) {
        const lane_vector inverse =
            all(1) / hn::Max(space.line(pivot)[pivot].re, space.prior[pivot]);
        for (int i = 0; i < users; ++i)
            column[i] = i < pivot ? conjugate(space.line(pivot)[i]) : space.line(i)[pivot];
        for (int i = 0; i < users; ++i) {
            const complex_vector factor = scaled(column[i], inverse);
            complex_vector* const line = space.line(i);
            if (i == pivot)
                continue;
            for (int j = 0; j <= i; ++j)
                line[j] = minus_match(line[j], factor, column[j]);
            (i < pivot ? space.line(pivot)[i] : line[pivot]) =
                i < pivot ? conjugate(factor) : factor;
        }
        space.line(pivot)[pivot] = { hn::Neg(inverse), all(0) };
    }
    for (int i = 0; i < users; ++i)
        for (int j = 0; j <= i; ++j) {
            const complex_vector value = scaled(space.line(i)[j], all(-1));
            space.line(j)[i] = conjugate(value);
            space.line(i)[j] = value;
        }
}

/// result = matrix vector
HWY_INLINE void apply(const run_space& space)
{
    const int users = space.users;
    int i = 0;
    for (; i + 4 <= users; i += 4) {
        complex_vector sums[4];
        for (int n = 0; n < 4; ++n)
            sums[n] = space.line(i + n)[0] * space.vector[0];
        for (int j = 1; j < users; ++j)
            for (int n = 0; n < 4; ++n)
                sums[n] = plus_product(sums[n], space.line(i + n)[j], space.vector[j]);
        std::copy_n(sums, 4, space.result + i);
    }
    for (; i < users; ++i) {
        complex_vector sum = space.line(i)[0] * space.vector[0];
        for (int j = 1; j < users; ++j)
            sum = plus_product(sum, space.line(i)[j], space.vector[j]);
        space.result[i] = sum;
    }
}

HWY_INLINE void
set_prior(const run_space& space, const element_run& run, int user, int lane, lane_vector variance)
{
    const lane_vector own = hn::MulAdd(
        load(run.gram[user * (space.users + 1)].re + lane), load(run.weight, lane), all(tiny));
    space.own[user] = own;
    space.prior[user] =
        hn::MulAdd(own, all(least_pivot), own / hn::MulAdd(variance, own, all(least_variance)));
}

/// Writes one user's site means, and returns the variance that they share.
HWY_INLINE lane_vector open_sites(element_state& state, place at, int count)
{
    lane_vector sum = all(0);
    for (int row = 0; row < count; ++row, at.index += state.users) {
        sum = sum + hn::IfThenElse(at.has_data(state), all(1), power(at.of(state.known))) *
                        power(at.of(state.gain));
        at.put(at.of(state.gain) * at.of(state.known), state.site_mean);
    }
    return sum * all(1 / static_cast<float>(count));
}

/// The same from the beliefs: each is divided by what the samples gave to it.
HWY_INLINE lane_vector
move_sites(element_state& state, const element_run& run, int user, const place first, float damping)
{
    const int count = run.last - run.first;
    const auto loose = [&](int row) {
        const int at = (run.first + row) * state.users + user;
        return all(state.distortion[at] + state.gain_var[at]);
    };
    lane_vector posterior = all(0);
    lane_vector seen = all(tiny);
    place at = first;
    for (int row = 0; row < count; ++row, at.index += state.users) {
        const lane_vector strength = power(at.of(state.gain));
        const lane_vector noise = at.of(state.seen_var);
        const lane_vector trust = noise / hn::MulAdd(loose(row), strength, noise);
        posterior =
            posterior + hn::IfThenElseZero(at.has_data(state),
                                           trust * trust * strength * at.of(state.variance) +
                                               (all(1) - trust) * noise);
        seen = seen + hn::IfThenElseZero(at.has_data(state), noise);
    }
    const lane_vector unsure = hn::Min(posterior / seen, all(most_unsure));
    const lane_vector boost = all(1) / (all(1) - unsure);
    const lane_vector fresh_var = posterior * boost * all(1 / static_cast<float>(count));

    lane_vector sum = all(0);
    at = first;
    for (int row = 0; row < count; ++row, at.index += state.users) {
        const lane_mask data = at.has_data(state);
        const lane_mask sends = at.sends(state);
        const complex_vector gain = at.of(state.gain);
        const complex_vector z = at.of(state.seen);
        const lane_vector spread = loose(row) * power(gain);
        const complex_vector sent =
            only(sends, gain * at.bent(either(data, at.of(state.mean), at.of(state.known)), state));
        const complex_vector belief =
            sent + scaled(z - sent, spread / (spread + at.of(state.seen_var)));
        const complex_vector old = at.of(state.site_mean);
        const complex_vector fresh = scaled(belief - scaled(z, unsure), boost);
        at.put(either(data, old + scaled(fresh - old, all(damping)), sent), state.site_mean);
        const lane_vector old_var = at.of(state.site_var);
        sum = sum + hn::IfThenElse(data,
                                   hn::MulAdd(fresh_var - old_var, all(damping), old_var),
                                   hn::IfThenElseZero(sends, spread));
    }
    return sum * all(1 / static_cast<float>(count));
}

} // namespace

void equalize(element_state& state, const element_run& run, float damping, complex_lanes* room)
{
    const int users = state.users;
    const int count = run.last - run.first;
    const run_space space(room, users);
    const std::size_t start = state.seen.offset(run.tile, run.first);
    for (int lane = 0; lane < state.width(run.tile); lane += lane_width) {
        for (int user = 0; user < users; ++user) {
            place at{ start + user, lane };
            const lane_vector variance = damping > 0 ? move_sites(state, run, user, at, damping)
                                                     : open_sites(state, at, count);
            set_prior(space, run, user, lane, variance);
            for (int row = 0; row < count; ++row, at.index += users)
                at.put(variance, state.site_var);
        }
        invert(space, run, lane);
        for (int user = 0; user < users; ++user) {
            const lane_vector left = hn::Max(space.line(user)[user].re, all(tiny));
            const lane_vector boost =
                all(1) / hn::Max(hn::NegMulAdd(left, space.prior[user], all(1)), all(1e-5F));
            space.from_result[user] = boost;
            space.from_site[user] = left * space.prior[user] * boost;
            const lane_vector alone = all(1) / hn::Max(left * boost * space.own[user], all(1));
            place at{ start + user, lane };
            for (int row = 0; row < count; ++row, at.index += users) {
                at.put(left * boost, state.seen_var);
                at.put(alone, state.alone);
            }
        }
        const lane_vector weight = load(run.weight, lane);
        for (std::size_t row = start; row < start + std::size_t{ 1 } * count * users;
             row += users) {
            for (int user = 0; user < users; ++user) {
                const place at{ row + user, lane };
                space.vector[user] = scaled(at.of(state.matched), weight) +
                                     scaled(at.of(state.site_mean), space.prior[user]);
            }
            apply(space);
            for (int user = 0; user < users; ++user) {
                const place at{ row + user, lane };
                at.put(scaled(space.result[user], space.from_result[user]) -
                           scaled(at.of(state.site_mean), space.from_site[user]),
                       state.seen);
            }
        }
    }
}

void whiten_run(const element_state& state,
                const element_run& run,
                const float* loose,
                complex_lanes* gram,
                complex_lanes* matched,
                complex_lanes* room)
{
    const int users = state.users;
    const run_space space(room, users);
    for (int lane = 0; lane < state.width(run.tile); lane += lane_width) {
        const lane_vector weight = load(run.weight, lane);
        for (int user = 0; loose != nullptr && user < users; ++user)
            set_prior(space, run, user, lane, all(loose[user]));
        if (loose != nullptr)
            invert(space, run, lane);
        // With D the white errors' powers, everything is multiplied by D^-1 (G + D^-1)^-1.
        const auto write = [&](const complex_lanes* from, complex_lanes* to, int step) {
            for (int user = 0; user < users; ++user)
                space.vector[user] = scaled(load(from[user * step], lane), weight);
            if (loose != nullptr)
                apply(space);
            for (int user = 0; user < users; ++user)
                store(loose != nullptr ? scaled(space.result[user], space.prior[user])
                                       : space.vector[user],
                      to[user * step],
                      lane);
        };
        for (int user = 0; user < users; ++user)
            write(run.gram + user, gram + user, users);
        for (int row = run.first; row < run.last; ++row) {
            complex_lanes* const out = matched + std::ptrdiff_t{ row - run.first } * users;
            const std::size_t start = state.matched.offset(run.tile, row);
            write(&state.matched[start], out, 1);
            std::uint16_t lanes = 0;
            for (int user = 0; user < users; ++user)
                lanes |= state.data[start + user];
            for (int user = 0; user < users; ++user) {
                if (!state.is_bent && state.data[start + user] == lanes)
                    continue;
                const place at{ start + user, lane };
                const complex_vector sent =
                    only(at.sends(state), at.of(state.gain) * at.bent(at.of(state.known), state));
                for (int i = 0; i < users; ++i)
                    store(
                        minus_product(load(out[i], lane), load(gram[i * users + user], lane), sent),
                        out[i],
                        lane);
            }
        }
    }
}

void apply_gains(const element_state& state,
                 int tile,
                 int row,
                 const complex_lanes* run_gram,
                 const complex_lanes* row_matched,
                 complex_lanes* gram,
                 complex_lanes* matched)
{
    const std::size_t start = state.gain.offset(tile, row);
    const auto gain = [&](int user, int lane) {
        const place at{ start + user, lane };
        return only(at.has_data(state), at.of(state.gain));
    };
    for (int lane = 0; lane < lane_count; lane += lane_width) {
        complex_lanes* out = gram;
        for (int i = 0; i < state.users; ++i) {
            const complex_vector left = conjugate(gain(i, lane));
            store(left * load(row_matched[i], lane), matched[i], lane);
            for (int j = 0; j <= i; ++j)
                store(
                    left * load(run_gram[i * state.users + j], lane) * gain(j, lane), *out++, lane);
            store(all(0), out[-1].im + lane);
        }
    }
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(equalize);
HWY_EXPORT(whiten_run);
HWY_EXPORT(apply_gains);

void equalize(element_state& state, const element_run& run, float damping, complex_lanes* room)
{
    HWY_DYNAMIC_DISPATCH(equalize)(state, run, damping, room);
}

void whiten_run(const element_state& state,
                const element_run& run,
                const float* loose,
                complex_lanes* gram,
                complex_lanes* matched,
                complex_lanes* room)
{
    HWY_DYNAMIC_DISPATCH(whiten_run)(state, run, loose, gram, matched, room);
}

void apply_gains(const element_state& state,
                 int tile,
                 int row,
                 const complex_lanes* run_gram,
                 const complex_lanes* row_matched,
                 complex_lanes* gram,
                 complex_lanes* matched)
{
    HWY_DYNAMIC_DISPATCH(apply_gains)(state, tile, row, run_gram, row_matched, gram, matched);
}

} // namespace gr::langevin::kernels
#endif
