// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/feedback.h"

#include "kernels/targets.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/feedback.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

#include "kernels/denoiser-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::ScalableTag<float> d;
constexpr int lanes = static_cast<int>(hn::MaxLanes(d));
constexpr float never = std::numeric_limits<float>::infinity();

using lane_values = float[lanes];

/// One depth of every lane. Pairs are the real and the imaginary part.
struct stage {
    lane_values mean[2];
    lane_values scale[2]; ///< gain times unit: what turns a level into a part of t
    lane_values top[2];
    lane_values variance;
    lane_values to_levels[2]; ///< turns a mean into the levels of least metric
    lane_values curvature;    ///< of the metric, over a level
    lane_values centre[2];
    lane_values level[2];
    lane_values gap[2];
    lane_values surprise[2];
    // Of the branches.
    lane_values change[2]; ///< in the surprise
    lane_values differs;
};

struct pair {
    floats re, im;
};

HWY_INLINE pair times(const pair& a, const pair& b)
{
    return { hn::NegMulAdd(a.im, b.im, hn::Mul(a.re, b.re)),
             hn::MulAdd(a.im, b.re, hn::Mul(a.re, b.im)) };
}

HWY_INLINE floats dot(const pair& a, const pair& b)
{
    return hn::MulAdd(a.im, b.im, hn::Mul(a.re, b.re));
}

HWY_INLINE pair load(const lane_values (&from)[2])
{
    return { hn::Load(d, from[0]), hn::Load(d, from[1]) };
}

HWY_INLINE void store(const pair& value, lane_values (&to)[2])
{
    hn::Store(value.re, d, to[0]);
    hn::Store(value.im, d, to[1]);
}

/// The two best levels of an axis.
struct choice {
    floats first, second, gap;

    HWY_INLINE choice(floats centre, floats top, floats curvature)
        : first(nearest_level(centre, top))
    {
        const auto step = hn::CopySign(hn::Set(d, 2.0F), hn::Sub(centre, first));
        const auto outside = hn::Gt(hn::Abs(hn::Add(first, step)), top);
        const auto taken = hn::IfThenElse(outside, hn::Neg(step), step);
        second = hn::Add(first, taken);
        const auto growth =
            hn::Mul(taken, hn::NegMulAdd(hn::Set(d, 2.0F), centre, hn::Add(first, second)));
        gap =
            hn::IfThenElse(hn::Gt(top, hn::Zero(d)), hn::Mul(growth, curvature), hn::Set(d, never));
    }
};

/// Up to one vector per lane. If `Shared`, they have one system, whose slopes are broadcast.
template <bool Shared>
class feedback_pass
{
public:
    HWY_INLINE feedback_pass(const axes& alphabet,
                             const feedback_vector* vectors,
                             int count,
                             matrix<float>& scratch)
        : d_axes(alphabet), d_vectors(vectors), d_count(count), d_depth(alphabet.count / 2)
    {
        const int stage_size = sizeof(stage) / sizeof(float);
        scratch.resize(1, d_depth * (stage_size + (Shared ? 0 : d_depth * lanes)));
        d_stages = reinterpret_cast<stage*>(scratch[0]);
        d_slopes = scratch[0] + std::ptrdiff_t{ d_depth } * stage_size;
    }

    HWY_INLINE void run(const branch_rule& rule)
    {
        gather();
        descend();
        scatter();

        const auto users = static_cast<float>(d_depth);
        const auto excess = hn::Sub(hn::Load(d, d_fit), hn::Set(d, users));
        const auto reach = hn::Max(
            hn::MulAdd(excess, hn::Set(d, rule.slope / std::sqrt(users)), hn::Set(d, rule.base)),
            hn::Set(d, rule.least));
        hn::Store(reach, d, d_reach);
        d_slack = rule.slack;
        auto close = hn::Zero(d);
        for (int k = 0; k < d_depth; ++k)
            for (const auto& gap : d_stages[k].gap)
                close = hn::Add(
                    close, hn::IfThenElseZero(hn::Lt(hn::Load(d, gap), reach), hn::Set(d, 1.0F)));
        HWY_ALIGN lane_values branches;
        hn::Store(close, d, branches);
        HWY_ALIGN lane_values wanted = {};
        bool any = false;
        for (int lane = 0; lane < d_count; ++lane) {
            const bool branched = branches[lane] > 0 && d_reach[lane] <= rule.most &&
                                  branches[lane] <= static_cast<float>(rule.branches);
            *d_vectors[lane].result = { d_fit[lane],
                                        d_metric[lane],
                                        d_gap[lane],
                                        branched || d_gap[lane] >= d_reach[lane],
                                        branched };
            wanted[lane] = branched ? d_reach[lane] : -never;
            d_total[lane] = 1;
            any |= branched;
        }
        std::fill(wanted + d_count, wanted + lanes, -never);
        if (any)
            branch_out(hn::Load(d, wanted));
    }

private:
    HWY_INLINE void gather()
    {
        const bool has_gains = d_vectors[0].gains != nullptr;
        for (int k = 0; k < d_depth; ++k) {
            stage& here = d_stages[k];
            store({ hn::Zero(d), hn::Zero(d) }, here.mean);
            store({ hn::Set(d, 1.0F), hn::Zero(d) }, here.scale);
            const auto [top, variance, unit] = traits(*d_vectors[0].system, k);
            store({ hn::Set(d, top[0]), hn::Set(d, top[1]) }, here.top);
            hn::Store(hn::Set(d, variance), d, here.variance);
            hn::Store(hn::Set(d, unit), d, here.curvature); // until `descend` has read it
        }
        if (!Shared && d_count < lanes)
            std::fill_n(d_slopes, d_depth * (d_depth - 1) * lanes, 0.0F);
        for (int lane = 0; lane < d_count; ++lane) {
            const feedback_vector vector = d_vectors[lane];
            const int* const order = vector.system->order.data();
            const float* const slopes = vector.system->slopes[0];
            const std::ptrdiff_t stride = vector.system->slopes.stride();
            float* packed = d_slopes + lane;
            for (int k = 0; k < d_depth; ++k) {
                stage& here = d_stages[k];
                const std::ptrdiff_t axis = std::ptrdiff_t{ 2 } * order[k];
                here.mean[0][lane] = vector.mean[axis];
                here.mean[1][lane] = vector.mean[axis + 1];
                if (has_gains) {
                    here.scale[0][lane] = vector.gains[axis];
                    here.scale[1][lane] = vector.gains[axis + 1];
                }
                if constexpr (!Shared) {
                    const auto [top, variance, unit] = traits(*vector.system, k);
                    here.top[0][lane] = top[0];
                    here.top[1][lane] = top[1];
                    here.variance[lane] = variance;
                    here.curvature[lane] = unit;
                    for (int j = 0; j < k; ++j, packed += std::ptrdiff_t{ 2 } * lanes) {
                        packed[0] = slopes[j * stride + axis];
                        packed[lanes] = slopes[j * stride + axis + 1];
                    }
                }
            }
        }
    }

    struct user_traits {
        float top[2];
        float variance;
        float unit;
    };

    HWY_INLINE user_traits traits(const normal_equations<float>& system, int k) const
    {
        const int axis = 2 * system.order[k];
        // The levels of an unheard user all tie, and would crowd out the real alternatives.
        const float heard = system.variance[k] < 1 ? 1.0F : 0.0F;
        return { { heard * d_axes.top[axis], heard * d_axes.top[axis + 1] },
                 system.variance[k],
                 std::max(d_axes.unit[axis], d_axes.unit[axis + 1]) };
    }

    /// What the values of depths `from` to before `k` add to the mean of depth `k`.
    template <typename Pick>
    HWY_INLINE pair
    fed_back(int from, int k, lane_values (stage::*values)[2], const Pick& pick) const
    {
        const normal_equations<float>& system = *d_vectors[0].system;
        const std::ptrdiff_t step = Shared ? system.slopes.stride() : 2 * lanes;
        const float* slope = (Shared ? system.slopes[0] + std::ptrdiff_t{ 2 } * system.order[k]
                                     : d_slopes + std::ptrdiff_t{ k } * (k - 1) * lanes) +
                             from * step;
        pair by_real{ hn::Zero(d), hn::Zero(d) };
        pair by_imag = by_real;
        for (int j = from; j < k; ++j, slope += step) {
            const auto real = Shared ? hn::Set(d, slope[0]) : pick(slope);
            const auto imag = Shared ? hn::Set(d, slope[1]) : pick(slope + lanes);
            const pair value = load(d_stages[j].*values);
            by_real = { hn::MulAdd(real, value.re, by_real.re),
                        hn::MulAdd(real, value.im, by_real.im) };
            by_imag = { hn::MulAdd(imag, value.re, by_imag.re),
                        hn::MulAdd(imag, value.im, by_imag.im) };
        }
        return { hn::Sub(by_real.re, by_imag.im), hn::Add(by_real.im, by_imag.re) };
    }

    HWY_INLINE void descend()
    {
        const auto one = hn::Set(d, 1.0F);
        const auto two = hn::Set(d, 2.0F);
        const auto own = [](const float* values) HWY_ATTR { return hn::Load(d, values); };
        auto metric = hn::Zero(d);
        auto energy = hn::Zero(d);
        auto gap = hn::Set(d, never);
        for (int k = 0; k < d_depth; ++k) {
            stage& here = d_stages[k];
            const auto unit = own(here.curvature);
            const pair scale{ hn::Mul(own(here.scale[0]), unit),
                              hn::Mul(own(here.scale[1]), unit) };
            const auto variance = own(here.variance);
            const auto precision = hn::Div(one, variance);
            const auto kept =
                hn::Mul(hn::Max(hn::Sub(one, variance), hn::Set(d, 1e-4F)), dot(scale, scale));
            const auto unbias = hn::Div(one, kept);
            const pair to_levels{ hn::Mul(scale.re, unbias), hn::Neg(hn::Mul(scale.im, unbias)) };
            const auto curvature = hn::Mul(hn::Mul(two, kept), precision);

            const pair start = load(here.mean);
            const pair shift = fed_back(0, k, &stage::surprise, own);
            const pair mean{ hn::Add(start.re, shift.re), hn::Add(start.im, shift.im) };
            const pair centre = times(mean, to_levels);
            const choice re(centre.re, own(here.top[0]), curvature);
            const choice im(centre.im, own(here.top[1]), curvature);
            const pair sent = times({ re.first, im.first }, scale);
            const pair surprise{ hn::Sub(sent.re, mean.re), hn::Sub(sent.im, mean.im) };

            store(surprise, here.surprise);
            store(scale, here.scale);
            store(to_levels, here.to_levels);
            store(centre, here.centre);
            store({ re.first, im.first }, here.level);
            store({ re.gap, im.gap }, here.gap);
            hn::Store(curvature, d, here.curvature);
            hn::Store(precision, d, here.variance);
            metric =
                hn::Add(metric, hn::MulSub(dot(surprise, surprise), precision, dot(sent, sent)));
            energy = hn::Add(energy, dot(start, start));
            gap = hn::Min(gap, hn::Min(re.gap, im.gap));
        }
        hn::Store(hn::Add(metric, energy), d, d_fit);
        hn::Store(hn::Mul(metric, two), d, d_metric);
        hn::Store(gap, d, d_gap);
    }

    HWY_INLINE void scatter() const
    {
        for (int lane = 0; lane < d_count; ++lane) {
            const feedback_vector vector = d_vectors[lane];
            const int* const order = vector.system->order.data();
            for (int k = 0; k < d_depth; ++k)
                for (int part = 0; part < 2; ++part)
                    vector.levels[2 * order[k] + part] = d_stages[k].level[part][lane];
            for (int k = 0; vector.estimates != nullptr && k < d_depth; ++k)
                for (int part = 0; part < 2; ++part) {
                    const stage& here = d_stages[k];
                    vector.estimates[2 * order[k] + part] = here.centre[part][lane];
                    vector.precisions[2 * order[k] + part] =
                        here.top[part][lane] > 0 ? here.curvature[lane] : 0.0F;
                }
        }
    }

    /// Packs the second choices that lie within `reach` into lanes, the earliest first.
    HWY_INLINE void branch_out(floats reach)
    {
        HWY_ALIGN std::int32_t source[lanes] = {};
        HWY_ALIGN lane_values turn; // the place of the second choice, as 2 * depth + part
        int filled = 0;
        for (int place = 0; place < 2 * d_depth; ++place) {
            std::uint8_t bytes[8] = {};
            hn::StoreMaskBits(
                d, hn::Lt(hn::Load(d, d_stages[place / 2].gap[place % 2]), reach), bytes);
            for (unsigned bits = bytes[0] | bytes[1] << 8U; bits != 0; bits &= bits - 1) {
                const auto lane = static_cast<int>(hwy::Num0BitsBelowLS1Bit_Nonzero32(bits));
                source[filled] = lane;
                turn[filled] = static_cast<float>(place);
                filled += d_vectors[lane].result->settled ? 1 : 0;
                if (filled == lanes)
                    follow(source, turn, std::exchange(filled, 0));
            }
        }
        if (filled > 0)
            follow(source, turn, filled);
        for (int lane = 0; lane < d_count; ++lane)
            for (int user = 0; d_total[lane] > 1 && user < d_depth; ++user)
                d_vectors[lane].doubt[user] /= d_total[lane];
    }

    /// Follows branches by their differences from the first path, until all are out of reach.
    HWY_NOINLINE void follow(const std::int32_t* source, lane_values& turns, int count)
    {
        std::fill(turns + count, turns + lanes, -1.0F);
        const auto indices = hn::SetTableIndices(d, source);
        const auto pick = [=](const float* values) HWY_ATTR {
            return hn::TableLookupLanes(hn::Load(d, values), indices);
        };
        const auto picked = [=](const lane_values(&values)[2])
                                HWY_ATTR { return pair{ pick(values[0]), pick(values[1]) }; };
        const auto two = hn::Set(d, 2.0F);
        const auto far = hn::Set(d, never);
        const auto turn = hn::Load(d, turns);
        const auto reach = pick(d_reach);
        const int first = static_cast<int>(turns[0]) / 2;
        auto alive = hn::FirstN(d, count);
        auto lead = hn::Zero(d);
        auto dropped = far; // the least lead of a path that leaves a branch
        for (int k = first; k < d_depth && !hn::AllFalse(d, alive); ++k) {
            stage& here = d_stages[k];
            const pair shift = fed_back(first, k, &stage::change, pick);
            const pair moved = times(shift, picked(here.to_levels));
            const auto curvature = pick(here.curvature);
            const pair before = picked(here.level);
            auto nearest = far;
            const auto decide = [&](int part, floats offset) HWY_ATTR {
                const auto top = pick(here.top[part]);
                const choice axis(hn::Add(pick(here.centre[part]), offset), top, curvature);
                const auto place = hn::Set(d, static_cast<float>(2 * k + part));
                const auto turning = hn::Eq(turn, place);
                // Beyond the second choice lies the third, on the other side of the first.
                const auto third =
                    hn::Max(hn::NegMulAdd(two, axis.gap, hn::Mul(curvature, hn::Set(d, 8.0F))),
                            hn::Zero(d));
                const auto next = hn::IfThenElse(hn::Gt(top, hn::Set(d, 1.0F)), third, far);
                nearest =
                    hn::Min(nearest,
                            hn::IfThenElse(
                                turning, next, hn::IfThenElse(hn::Lt(turn, place), axis.gap, far)));
                return hn::IfThenElse(turning, axis.second, axis.first);
            };
            const pair level{ decide(0, moved.re), decide(1, moved.im) };
            const pair step{ hn::Sub(level.re, before.re), hn::Sub(level.im, before.im) };
            const pair scale = picked(here.scale);
            const pair sent = times(step, scale);
            const pair change{ hn::Sub(sent.re, shift.re), hn::Sub(sent.im, shift.im) };
            store(change, here.change);
            hn::Store(dot(step, step), d, here.differs);

            const auto evidence =
                hn::MulAdd(two, dot(picked(here.surprise), change), dot(change, change));
            const auto energy =
                hn::Mul(dot(scale, scale), hn::Sub(dot(level, level), dot(before, before)));
            lead = hn::MulAdd(two, hn::MulSub(evidence, pick(here.variance), energy), lead);
            dropped = hn::Min(dropped, hn::IfThenElse(alive, hn::Add(lead, nearest), far));
            alive = hn::And(alive, hn::Lt(lead, reach));
        }
        HWY_ALIGN lane_values leads;
        HWY_ALIGN lane_values nearest;
        hn::Store(hn::IfThenElse(alive, lead, far), d, leads);
        hn::Store(dropped, d, nearest);
        for (int lane = 0; lane < count; ++lane) {
            const feedback_vector& vector = d_vectors[source[lane]];
            vector.result->settled &=
                leads[lane] >= 0 && nearest[lane] >= d_reach[source[lane]] - d_slack;
            if (vector.doubt == nullptr || !vector.result->settled || !(leads[lane] < never))
                continue;
            const float weight = std::exp(-leads[lane] / 2);
            d_total[source[lane]] += weight;
            for (int k = first; k < d_depth; ++k)
                vector.doubt[vector.system->order[k]] += d_stages[k].differs[lane] > 0 ? weight : 0;
        }
    }

    HWY_ALIGN lane_values d_fit;
    HWY_ALIGN lane_values d_metric;
    HWY_ALIGN lane_values d_gap;
    HWY_ALIGN lane_values d_reach;
    lane_values d_total; ///< the weight of all paths, the first being 1
    const axes& d_axes;
    const feedback_vector* d_vectors;
    float d_slack = 0;
    int d_count;
    int d_depth;
    stage* d_stages;
    float* d_slopes; ///< unless shared: [depth][earlier depth][part][lane]
};

void decide_with_feedback(const axes& alphabet,
                          const feedback_vector* vectors,
                          int count,
                          const branch_rule& rule,
                          matrix<float>& scratch)
{
    for (int taken = 0; count > 0; vectors += taken, count -= taken) {
        const int most = std::min(count, lanes);
        for (taken = 1; taken < most && vectors[taken].system == vectors[0].system;)
            ++taken;
        if (taken == most || 2 * taken >= lanes || alphabet.count > 2 * small_system) {
            feedback_pass<true>(alphabet, vectors, taken, scratch).run(rule);
        } else {
            taken = most;
            feedback_pass<false>(alphabet, vectors, taken, scratch).run(rule);
        }
    }
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(decide_with_feedback);

void decide_with_feedback(const axes& alphabet,
                          const feedback_vector* vectors,
                          int count,
                          const branch_rule& rule,
                          matrix<float>& scratch)
{
    HWY_DYNAMIC_DISPATCH(decide_with_feedback)(alphabet, vectors, count, rule, scratch);
}

} // namespace gr::langevin::kernels
#endif
