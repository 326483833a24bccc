// SPDX-License-Identifier: GPL-3.0-or-later
// The levels of one axis in each lane. A cost is -ln of a weight, and a position counts levels.
#if defined(LANGEVIN_LANE_LEVELS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef LANGEVIN_LANE_LEVELS_INL_H
#undef LANGEVIN_LANE_LEVELS_INL_H
#else
#define LANGEVIN_LANE_LEVELS_INL_H
#endif

#include "kernels/lane_math-inl.h"
#include "kernels/lane_problem.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {

/// Any more, and float could not take a prior out of a cost again.
inline constexpr float certain_llr = 1e4F;
inline constexpr float longest_llr = 41.4465F;
inline constexpr float no_path = 1e30F;

/// An axis, and what a prior says of it.
struct axis_levels {
    HWY_INLINE axis_levels(const lane_problem& problem, int axis, int first_lane)
        : count(static_cast<int>(problem.shape->top[axis]) + 1),
          bits((*problem.bits)[axis]),
          prior(problem.prior),
          first(first_lane)
    {
    }

    HWY_INLINE lane_vector top() const { return all(static_cast<float>(count - 1)); }
    HWY_INLINE lane_vector prior_cost(const axis_bit& bit, int position) const
    {
        const lane_vector llr = load(prior[bit.place].at + first);
        return within((bit.ones >> position & 1) != 0 ? hn::Neg(llr) : llr, all(certain_llr));
    }
    /// The likeliest level costs 0.
    HWY_INLINE void prior_costs(lane_vector* costs) const
    {
        for (int position = 0; position < count; ++position) {
            costs[position] = all(0);
            for (const axis_bit& bit : bits)
                costs[position] += prior_cost(bit, position);
        }
    }

    int count;
    const axis_labels& bits;
    const real_lanes* prior;
    int first;
};

/// A likelihood exp(-sharpness (position - centre)^2).
struct level_estimate {
    lane_vector centre;
    lane_vector sharpness;

    HWY_INLINE lane_vector nearest(lane_vector top) const { return hn::Round(within(centre, top)); }
    /// Relative to the position `from`, as the centre may lie far outside.
    HWY_INLINE lane_vector cost(lane_vector position, lane_vector from) const
    {
        return (position - from) * sharpness * ((position - centre) + (from - centre));
    }
    /// The likeliest level costs 0.
    HWY_INLINE void costs(const axis_levels& axis, lane_vector* to) const
    {
        const lane_vector from = nearest(axis.top());
        lane_vector at = all(0);
        for (int position = 0; position < axis.count; ++position, at += all(1))
            to[position] = cost(at, from);
    }
    /// Against the position `from`, which must be about the likeliest.
    HWY_INLINE lane_vector weight(float position, lane_vector from) const
    {
        const lane_vector offset = all(position) - from;
        const lane_vector slope = sharpness * (from - centre) * all(2);
        return decay(hn::MulAdd(offset, sharpness, slope) * offset, longest_llr);
    }
};

/// From costs to weights whose largest is 1, in place. Returns their sum.
HWY_INLINE lane_vector to_weights(lane_vector* costs, int count)
{
    lane_vector least = costs[0];
    for (int position = 1; position < count; ++position)
        least = hn::Min(least, costs[position]);
    lane_vector total = all(0);
    for (int position = 0; position < count; ++position)
        total += costs[position] = decay(costs[position] - least);
    return total;
}

/// The entry of a table that each lane names.
HWY_INLINE lane_vector pick(const lane_vector* table, int count, lane_vector index)
{
    lane_vector entry = table[0];
    for (int i = 1; i < count; ++i)
        entry = hn::IfThenElse(index == all(static_cast<float>(i)), table[i], entry);
    return entry;
}

/// The position of the least cost.
HWY_INLINE lane_vector cheapest(const lane_vector* costs, int count)
{
    lane_vector least = costs[0];
    lane_vector best = all(0);
    for (int position = 1; position < count; ++position) {
        best = hn::IfThenElse(costs[position] < least, all(static_cast<float>(position)), best);
        least = hn::Min(least, costs[position]);
    }
    return best;
}

/// The share of the weights that lies off a position.
HWY_INLINE lane_vector share_elsewhere(const lane_vector* weights, int count, lane_vector position)
{
    lane_vector total = all(0);
    lane_vector others = all(0);
    for (int i = 0; i < count; ++i) {
        total += weights[i];
        others += hn::IfThenZeroElse(position == all(static_cast<float>(i)), weights[i]);
    }
    return others / total;
}

HWY_INLINE void
write_llr(const axis_levels& axis, int bit, lane_vector ones, lane_vector zeros, real_lanes* llr)
{
    store(hn::Clamp(log_ratio(ones, zeros), all(-longest_llr), all(longest_llr)),
          llr[axis.bits[bit].place].at + axis.first);
}

/// Sums the weights of the words from `first` on that differ in their lowest bits.
template <int bits, typename Weigh>
HWY_INLINE lane_vector sum_words(int first, const Weigh& weigh, lane_vector (*sums)[2])
{
    if constexpr (bits == 0) {
        return weigh(first);
    } else {
        const lane_vector zeros = sum_words<bits - 1>(first, weigh, sums);
        const lane_vector ones = sum_words<bits - 1>(first + (1 << (bits - 1)), weigh, sums);
        sums[bits - 1][0] = first == 0 ? zeros : sums[bits - 1][0] + zeros;
        sums[bits - 1][1] = first == 0 ? ones : sums[bits - 1][1] + ones;
        return zeros + ones;
    }
}

/// Without a prior. `weigh` takes a word of the axis's bits, and gives a positive weight.
template <int bits = most_axis_bits, typename Weigh>
HWY_INLINE void write_plain_llrs(const axis_levels& axis, const Weigh& weigh, real_lanes* llr)
{
    if constexpr (bits > 0) {
        if (axis.count < 1 << bits)
            return write_plain_llrs<bits - 1>(axis, weigh, llr);
        lane_vector sums[bits][2];
        sum_words<bits>(0, weigh, sums);
        for (int bit = 0; bit < bits; ++bit)
            write_llr(axis, bit, sums[bit][1], sums[bit][0], llr);
    }
}

/// `costs` leave out the axis's prior, and are used up. Each LLR takes in the priors of the axis's
/// other bits, but not its own.
inline void write_extrinsic_llrs(const axis_levels& axis, lane_vector* costs, real_lanes* llr)
{
    lane_vector weights[most_axis_levels];
    axis.prior_costs(weights);
    for (int position = 0; position < axis.count; ++position)
        costs[position] += weights[position];
    for (int bit = 0; bit < static_cast<int>(axis.bits.size()); ++bit) {
        for (int position = 0; position < axis.count; ++position)
            weights[position] = costs[position] - axis.prior_cost(axis.bits[bit], position);
        to_weights(weights, axis.count);
        lane_vector sums[2] = { all(0), all(0) };
        for (int word = 0; word < axis.count; ++word)
            sums[word >> bit & 1] += weights[axis.bits.position[word]];
        write_llr(axis, bit, sums[1], sums[0], llr);
    }
}

HWY_INLINE void write_point(lane_vector real, lane_vector imag, std::int32_t* to)
{
    hn::Store(to_integer(hn::MulAdd(real, all(most_axis_levels), imag)), integer_tag(), to);
}

HWY_INLINE complex_vector split_point(lane_vector point)
{
    const lane_vector real = hn::Floor(point * all(1.0F / most_axis_levels));
    return { real, hn::NegMulAdd(real, all(most_axis_levels), point) };
}

/// Decides a user by an estimate for each axis and the prior.
inline HWY_NOINLINE void decide_by_estimates(const lane_problem& problem,
                                             int user,
                                             int first,
                                             const level_estimate* estimates,
                                             const lane_answer& answer)
{
    lane_vector decided[2];
    lane_vector doubt = all(0);
    for (int part = 0; part < 2; ++part) {
        const axis_levels axis(problem, 2 * user + part, first);
        decided[part] = estimates[part].nearest(axis.top());
        lane_vector weights[most_axis_levels];
        if (axis.prior != nullptr) {
            lane_vector costs[most_axis_levels];
            estimates[part].costs(axis, costs);
            axis.prior_costs(weights);
            for (int position = 0; position < axis.count; ++position)
                weights[position] += costs[position];
            decided[part] = cheapest(weights, axis.count);
            if (answer.doubt != nullptr)
                to_weights(weights, axis.count);
            if (answer.llr != nullptr)
                write_extrinsic_llrs(axis, costs, answer.llr);
        } else {
            const level_estimate estimate = estimates[part];
            const lane_vector from = decided[part];
            for (int position = 0; answer.doubt != nullptr && position < axis.count; ++position)
                weights[position] = estimate.weight(static_cast<float>(position), from);
            const auto weigh = [&](int word) HWY_ATTR __attribute__((always_inline)) {
                return estimate.weight(axis.bits.position_as_float[word], from);
            };
            if (answer.llr != nullptr)
                write_plain_llrs(axis, weigh, answer.llr);
        }
        if (answer.doubt != nullptr)
            doubt += (all(1) - doubt) * share_elsewhere(weights, axis.count, decided[part]);
    }
    write_point(decided[0], decided[1], answer.points[user].at + first);
    if (answer.doubt != nullptr)
        store(doubt, answer.doubt[user].at + first);
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
