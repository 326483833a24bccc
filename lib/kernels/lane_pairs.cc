// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/lane_detection.h"
#include "kernels/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/lane_pairs.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

#include "kernels/lane_posterior-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace {

/// Every point of the root user, with the other user's best point under it.
class pair_list
{
public:
    HWY_INLINE pair_list(const lane_problem& problem, int first, int root)
        : d_problem(problem), d_first(first), d_root(root)
    {
        const axes& shape = *problem.shape;
        const int other = 1 - root;
        const float steps[2] = { 2 * shape.user_unit(root), 2 * shape.user_unit(other) };
        const auto entry = [&](const complex_lanes& values, float scale) HWY_ATTR {
            return scaled(load(values, first), all(problem.weight * scale));
        };
        const lane_vector own = entry(problem.gram[packed(root, root)], steps[0] * steps[0]).re;
        d_strength = entry(problem.gram[packed(other, other)], steps[1] * steps[1]).re;
        complex_vector coupling = entry(problem.gram[packed(1, 0)], steps[0] * steps[1]);
        coupling = root == 0 ? coupling : conjugate(coupling);
        const lane_vector inverse =
            hn::IfThenElseZero(d_strength > all(1e-20F), all(1) / d_strength);
        const complex_vector slope = scaled(coupling, inverse);
        complex_vector centre = scaled(entry(problem.matched[other], steps[1]), inverse);
        // What is left to say about the root, once the other user may be anything.
        const lane_vector sharpness = hn::NegMulAdd(power(coupling), inverse, own);
        const complex_vector pull =
            minus_match(entry(problem.matched[root], steps[0]), centre, coupling);
        const lane_vector regular = sharpness + all(steps[0] * steps[0]);
        precise = own < regular * all(lane_posterior<2>::worst_conditioning);
        d_offset = power(pull) / regular;

        for (int part = 0; part < 2; ++part)
            d_tops[part] = all(shape.top[2 * other + part]);
        centre = { hn::MulAdd(d_tops[0], all(0.5F), centre.re),
                   hn::MulAdd(d_tops[1], all(0.5F), centre.im) };
        d_rows = static_cast<int>(shape.top[2 * root]) + 1;
        d_columns = static_cast<int>(shape.top[2 * root + 1]) + 1;
        least = all(no_path);
        d_best = all(0);
        lane_vector y = all(shape.top[2 * root] / -2);
        for (int row = 0, i = 0; row < d_rows; ++row, y += all(1)) {
            const lane_vector row_metric = y * hn::MulSub(y, sharpness, pull.re + pull.re);
            const complex_vector row_centre{ hn::NegMulAdd(slope.re, y, centre.re),
                                             hn::NegMulAdd(slope.im, y, centre.im) };
            lane_vector x = all(shape.top[2 * root + 1] / -2);
            lane_vector point = all(static_cast<float>(row * most_axis_levels));
            for (int column = 0; column < d_columns; ++column, ++i, x += all(1), point += all(1)) {
                const complex_vector z{ hn::MulAdd(slope.im, x, row_centre.re),
                                        hn::NegMulAdd(slope.re, x, row_centre.im) };
                const complex_vector near = slice(z);
                const lane_vector metric = hn::MulAdd(
                    power({ z.re - near.re, z.im - near.im }),
                    d_strength,
                    hn::MulAdd(x, hn::MulSub(x, sharpness, pull.im + pull.im), row_metric));
                d_centres[i] = z;
                d_metrics[i] = metric;
                d_best = hn::IfThenElse(metric < least, point, d_best);
                least = hn::Min(least, metric);
            }
        }
        const complex_vector best = split_point(d_best);
        d_best_other = slice(minus_product(centre,
                                           slope,
                                           { best.re - all(shape.top[2 * root] / 2),
                                             best.im - all(shape.top[2 * root + 1] / 2) }));
    }

    HWY_INLINE lane_vector metric() const { return least + d_offset; }

    HWY_INLINE void write_points(const lane_answer& answer) const
    {
        hn::Store(to_integer(d_best), integer_tag(), answer.points[d_root].at + d_first);
        write_point(d_best_other.re, d_best_other.im, answer.points[1 - d_root].at + d_first);
    }

    /// The doubt of both users, and the LLRs of the root. Null ones are left out.
    void weigh(real_lanes* doubt, real_lanes* llr) const
    {
        // The other user counts with the two nearest levels of each axis.
        complex_vector nearest[most_points];
        complex_vector seconds[most_points];
        for (int i = 0; i < d_rows * d_columns; ++i) {
            nearest[i] = slice(d_centres[i]);
            seconds[i] = { second_cost(d_centres[i].re, nearest[i].re, d_tops[0]),
                           second_cost(d_centres[i].im, nearest[i].im, d_tops[1]) };
        }
        lane_vector weights[most_points];
        for (int i = 0; i < d_rows * d_columns; ++i) {
            seconds[i] = { decay(seconds[i].re, 20), decay(seconds[i].im, 20) };
            weights[i] = decay(d_metrics[i] - least, longest_llr);
        }
        lane_vector sums[2][most_pair_levels];
        std::fill_n(sums[0], most_pair_levels, all(0));
        std::fill_n(sums[1], most_pair_levels, all(0));
        lane_vector total = all(0);
        lane_vector wrong[2] = { all(0), all(0) };
        for (int row = 0, i = 0; row < d_rows; ++row)
            for (int column = 0; column < d_columns; ++column, ++i) {
                const lane_vector beside =
                    weights[i] * hn::MulAdd(seconds[i].re, seconds[i].im + all(1), seconds[i].im);
                const lane_vector weight = weights[i] + beside;
                sums[0][row] += weight;
                sums[1][column] += weight;
                if (doubt == nullptr)
                    continue;
                total += weight;
                const auto point = static_cast<float>(row * most_axis_levels + column);
                wrong[0] += hn::IfThenZeroElse(d_best == all(point), weight);
                const lane_vector real =
                    share(d_centres[i].re, nearest[i].re, d_best_other.re, seconds[i].re);
                const lane_vector imag =
                    share(d_centres[i].im, nearest[i].im, d_best_other.im, seconds[i].im);
                wrong[1] += hn::MulAdd(hn::NegMulAdd(real, imag, all(1)), weights[i], beside);
            }
        if (doubt != nullptr) {
            store(wrong[0] / total, doubt[d_root].at + d_first);
            store(wrong[1] / total, doubt[1 - d_root].at + d_first);
        }
        for (int part = 0; llr != nullptr && part < 2; ++part) {
            const axis_levels axis(d_problem, 2 * d_root + part, d_first);
            const auto weight = [&](int word)
                                    HWY_ATTR { return sums[part][axis.bits.position[word]]; };
            write_plain_llrs<2>(axis, weight, llr);
        }
    }

    lane_mask precise;
    lane_vector least;

private:
    static constexpr int most_points = most_pair_levels * most_pair_levels;

    HWY_INLINE complex_vector slice(complex_vector z) const
    {
        return { hn::Round(within(z.re, d_tops[0])), hn::Round(within(z.im, d_tops[1])) };
    }

    HWY_INLINE lane_vector second_cost(lane_vector z, lane_vector near, lane_vector top) const
    {
        const lane_vector lean = hn::Abs(z - near);
        const lane_mask inside = hn::And(z > all(0), z < top);
        const lane_vector cost = hn::MulAdd(hn::IfThenElse(inside, all(-2), all(2)), lean, all(1));
        return hn::IfThenElse(top > all(0), cost * d_strength, all(no_path));
    }

    /// The weight of the decided level against the nearest one's.
    static HWY_INLINE lane_vector share(lane_vector z,
                                        lane_vector near,
                                        lane_vector decided,
                                        lane_vector second)
    {
        return hn::IfThenElse(
            near == decided, all(1), hn::IfThenElseZero(hn::Abs(z - decided) < all(1), second));
    }

    const lane_problem& d_problem;
    int d_first;
    int d_root;
    int d_rows;
    int d_columns;
    lane_vector d_strength; ///< of the other user
    lane_vector d_tops[2];
    lane_vector d_offset;
    lane_vector d_best;
    complex_vector d_best_other;
    complex_vector d_centres[most_points];
    lane_vector d_metrics[most_points];
};

} // namespace

void enumerate_pairs(const lane_problem& problem, float misfit, const lane_answer& answer)
{
    for (int first = 0; first < lane_count; first += lane_width)
        for (int root = 0; root < (answer.llr != nullptr ? 2 : 1); ++root) {
            const pair_list list(problem, first, root);
            if (answer.llr != nullptr || answer.doubt != nullptr)
                list.weigh(root == 0 ? answer.doubt : nullptr, answer.llr);
            if (root > 0)
                continue;
            list.write_points(answer);
            lane_vector state = hn::IfThenElse(list.metric() > all(misfit),
                                               state_code(lane_state::misfit),
                                               state_code(lane_state::searched));
            state = hn::IfThenElse(list.precise, state, state_code(lane_state::imprecise));
            hn::Store(to_integer(state), integer_tag(), answer.states->at + first);
        }
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(enumerate_pairs);

void enumerate_pairs(const lane_problem& problem, float misfit, const lane_answer& answer)
{
    HWY_DYNAMIC_DISPATCH(enumerate_pairs)(problem, misfit, answer);
}

} // namespace gr::langevin::kernels
#endif
