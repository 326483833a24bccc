// SPDX-License-Identifier: GPL-3.0-or-later
// The Gaussian posterior of a small system in each lane.
#if defined(LANGEVIN_LANE_POSTERIOR_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef LANGEVIN_LANE_POSTERIOR_INL_H
#undef LANGEVIN_LANE_POSTERIOR_INL_H
#else
#define LANGEVIN_LANE_POSTERIOR_INL_H
#endif

#include "kernels/lane_detection.h"
#include "kernels/lane_levels-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {

/// The unknowns are the users' positions. Each has a circular Gaussian prior with the mean and
/// variance of its own. `fixed` is the number of users, or 0 for any.
template <int fixed>
struct lane_posterior {
    static constexpr int most = fixed > 0 ? fixed : most_searched_users;
    /// Beyond this, the inverse is off by percents.
    static constexpr float worst_conditioning = 3e4F;
    // What a user who is sure by its prior still adds to the noise, and the most that it may vary.
    static constexpr float sure_interference = 1e-3F;
    static constexpr float sure_variance = 2.5e-3F;

    HWY_INLINE lane_posterior(const lane_problem& given, int first_lane, bool zero_forcing)
        : problem(given), first(first_lane), d_users(given.shape->count / 2)
    {
        load_system(zero_forcing);
        if (problem.prior != nullptr && !zero_forcing)
            apply_prior();
        invert();
    }

    HWY_INLINE int users() const { return fixed > 0 ? fixed : d_users; }
    HWY_INLINE float top(int axis) const { return problem.shape->top[axis]; }
    /// The amplitude from one position to the next.
    HWY_INLINE float step(int user) const { return 2 * problem.shape->user_unit(user); }
    HWY_INLINE complex_vector mean(int u) const
    {
        return { expected[u].re + shift[u].re, expected[u].im + shift[u].im };
    }

    /// A narrow Gaussian makes the other levels far less likely than the prior does, and a search
    /// would drop them too early. This widens it, but leaves the estimates as they are.
    HWY_NOINLINE void widen_prior()
    {
        for (int u = 0; u < users(); ++u)
            estimate(u, d_kept + 2 * u);
        d_widened = true;
        load_system(false);
        apply_prior();
        invert();
    }

    /// What the samples and the other users say of a user's two axes.
    HWY_INLINE void estimate(int u, level_estimate* axes) const
    {
        if (d_widened) {
            std::copy_n(d_kept + 2 * u, 2, axes);
            return;
        }
        const lane_vector bias = hn::NegMulAdd(variance[u], inverse_prior[u], all(1));
        const lane_mask told = hn::And(heard[u], bias > all(1e-6F));
        const lane_vector gain = hn::IfThenElseZero(told, all(1) / bias);
        const lane_vector sharpness = hn::IfThenElseZero(told, bias / variance[u]);
        axes[0] = { hn::MulAdd(shift[u].re, gain, expected[u].re), sharpness };
        axes[1] = { hn::MulAdd(shift[u].im, gain, expected[u].im), sharpness };
    }

    /// That of an estimate if all other users were known.
    HWY_INLINE lane_vector sharpness_alone(int u) const { return gram(u, u).re; }

    /// Without a prior, how much of the users' energy the samples leave open.
    HWY_INLINE lane_vector unexplained() const
    {
        lane_vector trace = all(0);
        for (int u = 0; u < users(); ++u)
            trace = hn::MulAdd(variance[u], inverse_prior[u], trace);
        return trace;
    }

    HWY_INLINE void write(lane_evidence& evidence) const
    {
        lane_vector sum = all(0);
        for (int u = 0; u < users(); ++u) {
            const complex_vector matched =
                scaled(load(problem.matched[u], first), all(problem.weight * step(u)));
            sum += hn::MulAdd(matched.re, shift[u].re, matched.im * shift[u].im) +
                   inverse_prior[u] * power(shift[u]);
        }
        store(sum, evidence.explained.at + first);
        store(unexplained(), evidence.unexplained.at + first);
    }

    /// Noise in directions that H hardly reaches counts with its expectation.
    HWY_INLINE lane_vector fit(const complex_vector* positions) const
    {
        complex_vector miss[most];
        lane_vector sum = unexplained();
        for (int u = 0; u < users(); ++u) {
            miss[u] = { positions[u].re - mean(u).re, positions[u].im - mean(u).im };
            complex_vector pulled = scaled(miss[u], all(0.5F) * gram(u, u).re);
            for (int v = 0; v < u; ++v)
                pulled = plus_product(pulled, gram(u, v), miss[v]);
            pulled.re = hn::NegMulAdd(inverse_prior[u], shift[u].re, pulled.re);
            pulled.im = hn::NegMulAdd(inverse_prior[u], shift[u].im, pulled.im);
            const lane_vector term = hn::MulAdd(miss[u].re, pulled.re, miss[u].im * pulled.im);
            sum += hn::IfThenElseZero(heard[u], term + term);
        }
        return hn::Max(sum, all(0));
    }

    const lane_problem& problem;
    int first;
    lane_mask precise;
    lane_mask heard[most];
    complex_vector expected[most]; ///< by the prior
    lane_vector inverse_prior[most];
    complex_vector shift[most]; ///< from there to the posterior's mean
    lane_vector variance[most];
    complex_vector covariance[packed(most, 0)];
    // Only with a prior:
    lane_vector entropy[most];
    lane_vector costs[2 * most][most_axis_levels]; ///< their expectation is 0

private:
    HWY_INLINE complex_vector gram(int u, int v) const
    {
        return scaled(load(problem.gram[packed(u, v)], first),
                      all(problem.weight * step(u) * step(v)));
    }

    HWY_INLINE void load_system(bool zero_forcing)
    {
        for (int u = 0; u < users(); ++u) {
            for (int v = 0; v <= u; ++v)
                covariance[packed(u, v)] = gram(u, v);
            shift[u] = scaled(load(problem.matched[u], first), all(problem.weight * step(u)));
            heard[u] = covariance[packed(u, u)].re > all(0);
            expected[u] = { all(top(2 * u) / 2), all(top(2 * u + 1) / 2) };
            inverse_prior[u] = all(step(u) * step(u));
            if (zero_forcing)
                inverse_prior[u] = hn::IfThenZeroElse(heard[u], inverse_prior[u]);
        }
    }

    /// Returns the variance, and moves `mean` from the middle to its place.
    HWY_INLINE lane_vector summarise(int axis, lane_vector& mean)
    {
        const axis_levels levels(problem, axis, first);
        lane_vector weights[most_axis_levels];
        levels.prior_costs(costs[axis]);
        std::copy_n(costs[axis], levels.count, weights);
        const lane_vector total = to_weights(weights, levels.count);
        lane_vector cost = mean = all(0);
        for (int position = 0; position < levels.count; ++position) {
            weights[position] =
                hn::IfThenElseZero(weights[position] > all(1e-20F), weights[position]) / total;
            mean = hn::MulAdd(weights[position], all(static_cast<float>(position)), mean);
            cost = hn::MulAdd(weights[position], costs[axis][position], cost);
        }
        lane_vector spread = all(0);
        for (int position = 0; position < levels.count; ++position) {
            const lane_vector miss = all(static_cast<float>(position)) - mean;
            spread = hn::MulAdd(weights[position] * miss, miss, spread);
            costs[axis][position] -= cost;
        }
        entropy[axis / 2] += cost + logarithm(total);
        return spread;
    }

    void apply_prior()
    {
        complex_vector offsets[most];
        for (int u = 0; u < users(); ++u) {
            const complex_vector middle = expected[u];
            entropy[u] = all(0);
            lane_vector spread = summarise(2 * u, expected[u].re);
            spread += summarise(2 * u + 1, expected[u].im);
            const lane_vector least =
                all(sure_interference) /
                hn::Max(covariance[packed(u, u)].re, all(sure_interference / sure_variance));
            inverse_prior[u] = all(1) / hn::Max(spread, least);
            for (int axis = 2 * u; d_widened && axis < 2 * u + 2; ++axis)
                for (int position = 0; position <= static_cast<int>(top(axis)); ++position) {
                    const lane_vector miss = all(static_cast<float>(position)) -
                                             (axis == 2 * u ? expected[u].re : expected[u].im);
                    const lane_vector allowed = hn::Max(costs[axis][position], all(0)) + all(1.5F);
                    inverse_prior[u] =
                        hn::Min(inverse_prior[u], allowed / hn::MulAdd(miss, miss, all(1e-9F)));
                }
            offsets[u] = { expected[u].re - middle.re, expected[u].im - middle.im };
        }
        for (int u = 0; u < users(); ++u)
            for (int v = 0; v < users(); ++v)
                shift[u] = v <= u ? minus_product(shift[u], covariance[packed(u, v)], offsets[v])
                                  : minus_match(shift[u], offsets[v], covariance[packed(v, u)]);
    }

    /// Sweeps each user in turn, which leaves minus the inverse.
    HWY_INLINE void invert()
    {
        lane_vector diagonal[most];
        for (int u = 0; u < users(); ++u)
            diagonal[u] = covariance[packed(u, u)].re += inverse_prior[u];
        precise = all(0) == all(0);
        for (int k = 0; k < users(); ++k) {
            const lane_vector pivot = covariance[packed(k, k)].re;
            precise = hn::And(precise, pivot * all(worst_conditioning) > diagonal[k]);
            const lane_vector inverse = hn::IfThenElseZero(precise, all(1) / pivot);
            const complex_vector own = shift[k];
            complex_vector column[most];
            for (int u = 0; u < k; ++u)
                column[u] = conjugate(covariance[packed(k, u)]);
            for (int u = k; u < users(); ++u)
                column[u] = covariance[packed(u, k)];
            for (int u = 0; u < users(); ++u) {
                if (u == k)
                    continue;
                const complex_vector slope = scaled(column[u], inverse);
                complex_vector* const row = covariance + packed(u, 0);
                for (int v = 0; v <= u; ++v)
                    row[v] = minus_match(row[v], slope, column[v]);
                shift[u] = minus_product(shift[u], slope, own);
                if (u < k)
                    covariance[packed(k, u)] = conjugate(slope);
                else
                    row[k] = slope;
            }
            covariance[packed(k, k)].re = hn::Neg(inverse);
            shift[k] = scaled(own, inverse);
        }
        for (int i = 0; i < packed(users(), 0); ++i)
            covariance[i] = { hn::Neg(covariance[i].re), hn::Neg(covariance[i].im) };
        for (int u = 0; u < users(); ++u) {
            variance[u] = covariance[packed(u, u)].re;
            precise = hn::And(precise, variance[u] * diagonal[u] < all(worst_conditioning));
            precise = hn::And(precise, power(shift[u]) < all(1e12F));
        }
    }

    int d_users;
    bool d_widened = false;
    level_estimate d_kept[2 * most];
};

HWY_INLINE lane_vector state_code(lane_state state) { return all(static_cast<float>(state)); }

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
