// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/propagation.h"

#include "kernels/targets.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/propagation.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

#include "kernels/lane_cholesky-inl.h"
#include "kernels/lane_levels-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace {

constexpr float most_narrowing = 0.98F;

lane_array reserve(matrix<float>& memory, std::ptrdiff_t values)
{
    memory.resize(static_cast<int>(values), lane_width);
    return { memory[0] };
}

/// The vectors of one row of lanes. Axis 2i and 2i + 1 belong to `space.users[i]`.
class batch
{
public:
    batch(const axes& shape,
          const axis_bits& bits,
          const propagated_vector* vectors,
          int count,
          propagation_space& space)
        : d_shape(shape),
          d_bits(bits),
          d_vectors(vectors),
          d_count(count),
          d_stride(static_cast<std::ptrdiff_t>(shape.top.size())),
          d_users(space.users)
    {
        space.users.clear();
        for (int user = 0; user < shape.count / 2; ++user)
            if (vectors == nullptr ||
                std::any_of(vectors, vectors + count, [user](const propagated_vector& vector) {
                    return !vector.gains || vector.gains[user] != 0.0F;
                }))
                space.users.push_back(user);
        d_axes = 2 * static_cast<int>(d_users.size());
        d_size = round_up(d_axes, panel);
        const std::ptrdiff_t size = d_size;
        d_gram = reserve(space.gram, size);
        d_precision = reserve(space.precision, triangle_index(size, 0));
        d_factor = reserve(space.factor, triangle_index(size, 0));
        d_priors = reserve(space.priors, size * most_axis_bits);
        d_costs = reserve(space.costs, size * shape.most_levels);
        d_columns = reserve(space.inverse_columns, size * panel);
        const lane_array rows = reserve(space.per_axis, size * (belief_rows + 5));
        std::fill_n(rows.data, size * (belief_rows + 5) * lane_width, 0.0F);
        for (int row = 0; row < belief_rows; ++row)
            d_beliefs[row] = rows.from(row * size);
        d_gains = rows.from(belief_rows * size);
        d_matched = d_gains.from(size);
        d_added = d_matched.from(size);
        d_pivots = d_added.from(size);
        d_residual = d_pivots.from(size);
    }

    void run(const propagation_plan& plan)
    {
        load_vectors(plan.resume);
        load_priors();
        form_precision();
        iterate(plan);
        for (int i = 0; d_vectors->llr && i < d_axes; ++i)
            write_llrs(i);
        for (int lane = 0; lane < d_count; ++lane) {
            float* beliefs = d_vectors[lane].beliefs;
            std::fill_n(beliefs, belief_rows * d_stride, 0.0F);
            for (int row = 0; row < belief_rows; ++row)
                for (int i = 0; i < d_axes; ++i)
                    beliefs[row * d_stride + axis(i)] = d_beliefs[row].at(i, lane);
        }
    }

    void run(const lane_problem& problem,
             int first,
             const propagation_plan& plan,
             const lane_answer& answer)
    {
        load_lanes(problem, first);
        iterate(plan);
        for (int i = 0; i < d_axes; i += 2) {
            level_estimate estimates[2];
            for (int part = 0; part < 2; ++part)
                estimates[part] = {
                    (d_beliefs[extrinsic_mean][i + part] + all(d_shape.top[i + part])) * all(0.5F),
                    d_beliefs[extrinsic_precision][i + part] * all(2)
                };
            decide_by_estimates(problem, i / 2, first, estimates, answer);
        }
    }

private:
    void iterate(const propagation_plan& plan)
    {
        for (int iteration = 0; iteration < plan.iterations; ++iteration) {
            update_sites(iteration > 0 || plan.resume ? plan.step : 1, plan.eager);
            find_extrinsics();
        }
    }

    void load_lanes(const lane_problem& problem, int first)
    {
        clear_padding();
        const lane_vector weight = all(2 * problem.weight);
        for (int row = 0; row < d_axes; row += 2) {
            const complex_vector matched = scaled(load(problem.matched[row / 2], first), weight);
            d_matched.set(row, matched.re * all(d_shape.unit[row]));
            d_matched.set(row + 1, matched.im * all(d_shape.unit[row + 1]));
            for (int column = 0; column <= row; column += 2) {
                const complex_vector entry =
                    scaled(load(problem.gram[packed(row / 2, column / 2)], first), weight);
                set_precisions(row, column, entry.re, column == row ? all(0) : entry.im);
            }
        }
        d_has_prior = problem.prior != nullptr;
        for (int i = 0; d_has_prior && i < d_axes; ++i) {
            lane_vector costs[most_axis_levels];
            axis_levels(problem, i, first).prior_costs(costs);
            for (int position = 0; position < levels(i); ++position)
                d_costs.set(i * d_shape.most_levels + position, costs[position] * all(2));
        }
    }

    int axis(int i) const { return 2 * d_users[i / 2] + i % 2; }
    int levels(int i) const { return static_cast<int>(d_shape.top[axis(i)]) + 1; }

    /// The log-likelihood of levels l is matched' l - l' precision l / 2.
    void load_vectors(bool resume)
    {
        for (int lane = 0; lane < d_count; ++lane) {
            const propagated_vector& vector = d_vectors[lane];
            const float root = std::sqrt(2 * vector.weight);
            for (int i = 0; i < d_axes; i += 2) {
                const int user = d_users[i / 2];
                const std::complex<float> gain = root * (vector.gains ? vector.gains[user] : 1);
                const std::complex<float> matched = root * vector.matched[user];
                d_gains.at(i, lane) = gain.real();
                d_gains.at(i + 1, lane) = gain.imag();
                d_matched.at(i, lane) = d_shape.unit[axis(i)] * (gain.real() * matched.real() +
                                                                 gain.imag() * matched.imag());
                d_matched.at(i + 1, lane) =
                    d_shape.unit[axis(i + 1)] *
                    (gain.real() * matched.imag() - gain.imag() * matched.real());
            }
            for (int row = 0; resume && row < belief_rows; ++row)
                for (int i = 0; i < d_axes; ++i)
                    d_beliefs[row].at(i, lane) = vector.beliefs[row * d_stride + axis(i)];
        }
    }

    /// A level costs -2 ln of its prior, less that of the likeliest.
    void load_priors()
    {
        const lane_tag d;
        d_has_prior = d_vectors->prior != nullptr;
        std::fill_n(d_priors.data, d_size * most_axis_bits * lane_width, 0.0F);
        for (int i = 0; i < d_axes; ++i) {
            const std::vector<axis_bit>& bits = d_bits[axis(i)];
            const lane_array priors = d_priors.from(i * most_axis_bits);
            for (int bit = 0; d_vectors->prior && bit < static_cast<int>(bits.size()); ++bit)
                for (int lane = 0, place = bits[bit].place; lane < d_count; ++lane)
                    priors.at(bit, lane) = d_vectors[lane].prior[place];
            for (int position = 0; position < levels(i); ++position) {
                auto cost = hn::Zero(d);
                for (int bit = 0; bit < static_cast<int>(bits.size()); ++bit) {
                    const float sign = bits[bit].ones >> position & 1 ? -2 : 2;
                    cost =
                        hn::Add(cost, hn::Max(hn::Mul(priors[bit], hn::Set(d, sign)), hn::Zero(d)));
                }
                d_costs.set(i * d_shape.most_levels + position, hn::Min(cost, hn::Set(d, 1e30F)));
            }
        }
    }

    /// Each LLR takes in the priors of the axis's other bits, but not its own.
    void write_llrs(int i) const
    {
        const lane_tag d;
        const std::vector<axis_bit>& bits = d_bits[axis(i)];
        const int count = static_cast<int>(bits.size());
        lane_vector weights[1 << most_axis_bits];
        weigh_levels<0>(i, false, weights);
        lane_vector odds[most_axis_bits];
        const auto limit = hn::Set(d, 14); // products of these and a weight stay normal numbers
        for (int bit = 0; bit < count; ++bit)
            odds[bit] = decay(
                hn::Neg(hn::Clamp(d_priors[i * most_axis_bits + bit], hn::Neg(limit), limit)));
        for (int own = 0; own < count; ++own) {
            auto ones = hn::Zero(d);
            auto zeros = hn::Zero(d);
            for (int position = 0; position < levels(i); ++position) {
                auto weight = weights[position];
                for (int other = 0; other < count; ++other)
                    if (other != own && bits[other].ones >> position & 1)
                        weight = hn::Mul(weight, odds[other]);
                auto& sum = bits[own].ones >> position & 1 ? ones : zeros;
                sum = hn::Add(sum, weight);
            }
            HWY_ALIGN float llr[lane_width];
            const auto ratio =
                hn::Clamp(hn::Div(ones, zeros), hn::Set(d, 1e-18F), hn::Set(d, 1e18F));
            hn::Store(logarithm(ratio), d, llr);
            for (int lane = 0, place = bits[own].place; lane < d_count; ++lane)
                d_vectors[lane].llr[place] = llr[lane];
        }
    }

    /// One user's row of each lane's Gram matrix, up to the diagonal.
    void load_gram_row(int row)
    {
        const lane_tag d;
        for (int lane = 0; lane < d_count; ++lane) {
            if (lane > 0 && d_vectors[lane].gram == d_vectors[lane - 1].gram)
                continue;
            const auto earlier = hn::FirstN(d, lane);
            const std::complex<float>* gram =
                d_vectors[lane].gram + d_users[row / 2] * d_vectors[lane].gram_step;
            for (int i = 0; i <= row; i += 2) {
                const std::complex<float>& entry = gram[d_users[i / 2]];
                d_gram.set(i, hn::IfThenElse(earlier, d_gram[i], hn::Set(d, entry.real())));
                d_gram.set(i + 1, hn::IfThenElse(earlier, d_gram[i + 1], hn::Set(d, entry.imag())));
            }
        }
    }

    void clear_padding()
    {
        if (d_size > d_axes)
            for (auto i = triangle_index(d_size - panel, 0); i < triangle_index(d_size, 0); ++i)
                d_precision.set(i, all(0));
    }

    void form_precision()
    {
        const lane_tag d;
        clear_padding();
        for (int row = 0; row < d_axes; row += 2) {
            load_gram_row(row);
            for (int column = 0; column <= row; column += 2) {
                // conj(gain of the row) * entry * gain of the column
                const auto re = hn::MulAdd(
                    d_gains[row], d_gram[column], hn::Mul(d_gains[row + 1], d_gram[column + 1]));
                const auto im = hn::MulSub(
                    d_gains[row], d_gram[column + 1], hn::Mul(d_gains[row + 1], d_gram[column]));
                const auto real = hn::MulSub(re, d_gains[column], hn::Mul(im, d_gains[column + 1]));
                const auto imag =
                    column == row
                        ? hn::Zero(d)
                        : hn::MulAdd(re, d_gains[column + 1], hn::Mul(im, d_gains[column]));
                set_precisions(row, column, real, imag);
            }
        }
    }

    HWY_INLINE void set_precisions(int row, int column, lane_vector real, lane_vector imag)
    {
        set_precision(row, column, real);
        set_precision(row + 1, column + 1, real);
        set_precision(row + 1, column, imag);
        set_precision(row, column + 1, hn::Neg(imag));
    }

    HWY_INLINE void set_precision(int row, int column, lane_vector value)
    {
        const float units = d_shape.unit[axis(row)] * d_shape.unit[axis(column)];
        const auto entry = hn::Mul(value, hn::Set(lane_tag(), units));
        d_precision.set(triangle_index(row, column), entry);
        if (row / panel == column / panel)
            d_precision.set(triangle_index(column, row), entry);
    }

    /// By the axis's extrinsic belief. The largest weight is 1. `fixed` is 0 or the number of
    /// levels.
    template <int fixed>
    HWY_INLINE void weigh_levels(int i, bool with_prior, lane_vector* weights) const
    {
        const int count = fixed > 0 ? fixed : levels(i);
        const auto top = static_cast<float>(count - 1);
        const level_estimate belief{ d_beliefs[extrinsic_mean][i],
                                     d_beliefs[extrinsic_precision][i] * all(0.5F) };
        const lane_vector near = hn::Clamp(belief.centre, all(-top), all(top));
        lane_vector least = all(3e38F);
        for (int position = 0; position < count; ++position) {
            weights[position] = belief.cost(all(static_cast<float>(2 * position) - top), near);
            if (with_prior)
                weights[position] = hn::MulAdd(
                    d_costs[i * d_shape.most_levels + position], all(0.5F), weights[position]);
            least = hn::Min(least, weights[position]);
        }
        for (int position = 0; position < count; ++position)
            weights[position] = decay(weights[position] - least, 40);
    }

    /// The mean and variance of an axis's levels under its prior and its extrinsic belief.
    template <int fixed>
    HWY_INLINE void find_moments(int i, lane_vector& mean, lane_vector& variance) const
    {
        const int count = fixed > 0 ? fixed : levels(i);
        const auto level = [&](int position) HWY_ATTR {
            return all(static_cast<float>(2 * position + 1 - count));
        };
        lane_vector weights[fixed > 0 ? fixed : most_axis_levels];
        weigh_levels<fixed>(i, d_has_prior, weights);
        lane_vector total = mean = variance = all(0);
        for (int position = 0; position < count; ++position) {
            total += weights[position];
            mean = hn::MulAdd(weights[position], level(position), mean);
        }
        const lane_vector share = all(1) / total;
        mean *= share;
        for (int position = 0; position < count; ++position) {
            const lane_vector miss = level(position) - mean;
            variance = hn::MulAdd(miss * weights[position], miss, variance);
        }
        variance *= share;
    }

    /// Without a prior, two ratios give the weights of four levels.
    HWY_INLINE void find_plain_moments(int i, lane_vector& mean, lane_vector& variance) const
    {
        const lane_vector centre = d_beliefs[extrinsic_mean][i];
        const lane_vector slope = d_beliefs[extrinsic_precision][i] * all(2);
        // Against the inner level on the centre's side.
        const lane_vector across = decay(slope * hn::Abs(centre), 20);
        const lane_vector outer = decay(hn::Max(slope * (all(2) - hn::Abs(centre)), all(-20)), 20);
        const lane_vector far = across * outer * across * across;
        const lane_vector share = all(1) / (all(1) + across + outer + far);
        mean = hn::CopySign(hn::MulAdd(outer - far, all(3), all(1) - across) * share, centre);
        // A sum over the pairs of levels, which has no cancellation.
        const lane_vector neighbours = hn::MulAdd(across, far, outer + across);
        const lane_vector distant = hn::MulAdd(outer, hn::MulAdd(far, all(2.25F), across), far);
        variance = hn::MulAdd(distant, all(4), neighbours) * share * (share * all(4));
    }

    /// A site is the Gaussian that, times the extrinsic belief, has those moments.
    void update_sites(float step, bool eager)
    {
        const lane_tag d;
        const auto one = hn::Set(d, 1);
        // Two short loops let the processor overlap more axes than one long one.
        const lane_array means = d_residual;
        const lane_array variances = d_added;
        for (int i = 0; i < d_axes; ++i) {
            lane_vector mean;
            lane_vector variance;
            if (levels(i) == 4 && !d_has_prior)
                find_plain_moments(i, mean, variance);
            else if (levels(i) == 4)
                find_moments<4>(i, mean, variance);
            else
                find_moments<0>(i, mean, variance);
            means.set(i, mean);
            variances.set(i, variance);
        }
        for (int i = 0; i < d_axes; ++i) {
            const lane_vector mean = means[i];
            const lane_vector variance = variances[i];
            // Between two levels the belief is wider than before, which no Gaussian site can give.
            const auto narrowing = hn::Min(hn::Mul(variance, d_beliefs[extrinsic_precision][i]),
                                           hn::Set(d, most_narrowing));
            const auto growth = hn::Div(one, hn::Sub(one, narrowing));
            const auto pull = hn::Mul(hn::Sub(mean, d_beliefs[extrinsic_mean][i]), narrowing);
            const auto next_variance = hn::Mul(variance, growth);
            auto share = hn::Set(d, step);
            if (eager && step < 1) {
                const auto floor = hn::Set(d, 1e-6F);
                const auto ratio = hn::Div(hn::Max(next_variance, floor),
                                           hn::Max(d_beliefs[site_variance][i], floor));
                share = hn::Div(share, hn::MulAdd(hn::Sqrt(ratio), hn::Sub(one, share), share));
            }
            const auto blend = [&](belief_row row, lane_vector next) HWY_ATTR {
                const auto kept = hn::Mul(d_beliefs[row][i], hn::Sub(one, share));
                d_beliefs[row].set(i, hn::MulAdd(next, share, kept));
            };
            blend(site_mean, hn::MulAdd(pull, growth, mean));
            blend(site_variance, next_variance);
        }
    }

    void find_extrinsics()
    {
        const lane_tag d;
        for (int i = 0; i < d_size; ++i) {
            // No site is so wide that float32 would lose it beside the diagonal.
            const auto floor = hn::Mul(d_precision[triangle_index(i, i)], hn::Set(d, 2e-6F));
            const auto variance = hn::Max(d_beliefs[site_variance][i], hn::Set(d, 1e-9F));
            d_added.set(i, hn::Max(hn::Div(hn::Set(d, 1), variance), floor));
            d_residual.set(i, d_matched[i]);
        }
        if (d_size <= 2 * panel) {
            d_size == panel ? solve_unrolled<panel>() : solve_unrolled<2 * panel>();
            return;
        }
        subtract_symmetric_product(d_precision, d_size, d_beliefs[site_mean], d_residual);
        factorise(d_precision, d_added, d_size, d_factor, d_pivots);
        solve_forwards(d_factor, d_size, d_residual);
        for (int first = 0; first < d_size; first += panel) {
            invert_columns(d_factor, d_size, first, d_columns);
            for (int c = 0; c < panel; ++c)
                remove_site(first + c, d_columns.from(c * (panel + 1)));
        }
    }

    /// The same as L D L', which needs no roots. At these sizes they would take most of the time.
    template <int size>
    HWY_INLINE void solve_unrolled()
    {
        lane_vector l[size][size];
        lane_vector residual[size];
        lane_vector inverse[size];
#pragma GCC unroll 8
        for (int i = 0; i < size; ++i) {
            residual[i] = d_matched[i];
#pragma GCC unroll 8
            for (int j = 0; j < size; ++j) {
                l[i][j] = d_precision[triangle_index(std::max(i, j), std::min(i, j))];
                residual[i] = hn::NegMulAdd(l[i][j], d_beliefs[site_mean][j], residual[i]);
            }
        }
        // Elimination leaves the inverse of L below the diagonal, and applies it to the residual.
#pragma GCC unroll 8
        for (int k = 0; k < size; ++k) {
            l[k][k] = hn::Max(l[k][k], all(0));
            inverse[k] = all(1) / (l[k][k] + d_added[k]);
#pragma GCC unroll 8
            for (int i = k + 1; i < size; ++i) {
                const lane_vector slope = l[k][i] * inverse[k];
#pragma GCC unroll 8
                for (int j = 0; j < size; ++j)
                    if (j < k || j >= i)
                        l[i][j] = hn::NegMulAdd(slope, l[k][j], l[i][j]);
                l[i][k] = hn::Neg(slope);
                residual[i] = hn::NegMulAdd(slope, residual[k], residual[i]);
            }
        }
#pragma GCC unroll 8
        for (int i = 0; i < size; ++i) {
            lane_vector shift = residual[i] * inverse[i];
            lane_vector others = all(0);
#pragma GCC unroll 8
            for (int k = i + 1; k < size; ++k) {
                const lane_vector weighted = l[k][i] * inverse[k];
                shift = hn::MulAdd(weighted, residual[k], shift);
                others = hn::MulAdd(weighted, l[k][i], others);
            }
            remove_site(i, l[i][i], inverse[i], others, shift);
        }
    }

    /// `column` is the axis's column of the inverse factor, from the diagonal down.
    HWY_INLINE void remove_site(int i, lane_array column)
    {
        const lane_tag d;
        const auto own = hn::Mul(column[0], column[0]);
        auto shift = hn::Mul(column[0], d_residual[i]);
        auto others = hn::Zero(d);
        for (int k = 1; i + k < d_size; ++k) {
            shift = hn::MulAdd(column[k * panel], d_residual[i + k], shift);
            others = hn::MulAdd(column[k * panel], column[k * panel], others);
        }
        remove_site(i, d_pivots[i], own, others, shift);
    }

    /// The axis's variance is `own` + `others`, and its mean lies `shift` from the site's.
    HWY_INLINE void
    remove_site(int i, lane_vector pivot, lane_vector own, lane_vector others, lane_vector shift)
    {
        const lane_tag d;
        // 1 - added * variance, the samples' share of the posterior precision.
        const auto share = hn::NegMulAdd(d_added[i], others, hn::Mul(pivot, own));
        const auto mean = hn::Add(d_beliefs[site_mean][i], hn::Div(shift, share));
        const auto precision = hn::Div(share, hn::Add(own, others));
        // Also false for NaN.
        const auto heard =
            hn::And(hn::And(hn::Gt(share, hn::Zero(d)), hn::Lt(precision, hn::Set(d, 1e15F))),
                    hn::Lt(hn::Abs(mean), hn::Set(d, 1e8F)));
        d_beliefs[extrinsic_mean].set(i, hn::IfThenElseZero(heard, mean));
        d_beliefs[extrinsic_precision].set(i, hn::IfThenElseZero(heard, precision));
    }

    const axes& d_shape;
    const axis_bits& d_bits;
    const propagated_vector* d_vectors;
    int d_count;
    std::ptrdiff_t d_stride;
    const std::vector<int>& d_users;
    bool d_has_prior = false;
    int d_axes = 0;
    int d_size = 0; ///< padded to whole panels
    lane_array d_gram{}, d_gains{}, d_matched{}, d_priors{}, d_costs{}, d_precision{};
    lane_array d_beliefs[belief_rows]{};
    lane_array d_added{}, d_factor{}, d_pivots{}, d_residual{}, d_columns{};
};

} // namespace

void propagate(const axes& shape,
               const axis_bits& bits,
               const propagated_vector* vectors,
               int count,
               const propagation_plan& plan,
               propagation_space& space)
{
    for (int first = 0; first < count; first += lane_width)
        batch(shape, bits, vectors + first, std::min<int>(lane_width, count - first), space)
            .run(plan);
}

void propagate_lanes(const lane_problem& problem,
                     const propagation_plan& plan,
                     const lane_answer& answer,
                     propagation_space& space)
{
    for (int first = 0; first < lane_count; first += lane_width)
        batch(*problem.shape, *problem.bits, nullptr, lane_width, space)
            .run(problem, first, plan, answer);
    *answer.states = {};
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(propagate);
HWY_EXPORT(propagate_lanes);

void propagate_lanes(const lane_problem& problem,
                     const propagation_plan& plan,
                     const lane_answer& answer,
                     propagation_space& space)
{
    HWY_DYNAMIC_DISPATCH(propagate_lanes)(problem, plan, answer, space);
}

void propagate(const axes& shape,
               const axis_bits& bits,
               const propagated_vector* vectors,
               int count,
               const propagation_plan& plan,
               propagation_space& space)
{
    HWY_DYNAMIC_DISPATCH(propagate)(shape, bits, vectors, count, plan, space);
}

} // namespace gr::langevin::kernels
#endif
