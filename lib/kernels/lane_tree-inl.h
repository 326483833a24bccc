// SPDX-License-Identifier: GPL-3.0-or-later
// The decision tree of a small system in each lane, and all its paths within a sphere.
#if defined(LANGEVIN_LANE_TREE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef LANGEVIN_LANE_TREE_INL_H
#undef LANGEVIN_LANE_TREE_INL_H
#else
#define LANGEVIN_LANE_TREE_INL_H
#endif

#include "kernels/lane_posterior-inl.h"

#include <algorithm>
#include <cstring>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {

/// The paths that are alive at one depth, of all lanes together. A path's decisions take four bits
/// an axis, the real one above the imaginary, and a word for four users.
struct path_list {
    enum field { owner_field, metric_field, early_field, late_field, pending_field, fields };

    /// Room for so many, and a vector beyond. The list is then empty.
    HWY_INLINE void reserve(matrix<float>& memory, int paths)
    {
        // An odd number of cache lines keeps the fields from evicting one another.
        memory.resize(fields, (round_up(paths) + 2 * row_alignment) | row_alignment);
        data = memory[0];
        stride = memory.stride();
        count = 0;
    }
    HWY_INLINE float* operator[](field which) const { return data + which * stride; }
    /// Fills the last vector with paths that have no children.
    HWY_INLINE void pad() const
    {
        hn::StoreU(all(0), lane_tag(), (*this)[owner_field] + count);
        hn::StoreU(all(no_path), lane_tag(), (*this)[metric_field] + count);
        hn::StoreU(all(0), lane_tag(), (*this)[pending_field] + count);
    }
    HWY_INLINE std::uint32_t integer(field which, int path) const
    {
        std::uint32_t value = 0;
        std::memcpy(&value, (*this)[which] + path, sizeof value);
        return value;
    }
    HWY_INLINE int owner(int path) const { return static_cast<int>(integer(owner_field, path)); }
    HWY_INLINE float metric(int path) const { return (*this)[metric_field][path]; }
    HWY_INLINE std::uint64_t decisions(int path, int users) const
    {
        return integer(early_field, path) |
               (users > 4 ? std::uint64_t{ integer(late_field, path) } << 32 : 0);
    }

    float* data = nullptr;
    std::ptrdiff_t stride = 0;
    int count = 0;
};

/// The users in the order of V-BLAST, which differs from lane to lane.
template <int fixed>
class lane_tree
{
public:
    static constexpr int most = lane_posterior<fixed>::most;

    struct layer {
        lane_vector user;
        lane_vector top[2];
        lane_vector expected[2];
        lane_vector inverse_prior;
        lane_vector precision;
        lane_vector stretch;  ///< precision / (precision - inverse_prior)
        lane_vector slack[2]; ///< what the later axes can take off a metric
    };

    /// Uses up the posterior's covariance.
    HWY_INLINE explicit lane_tree(lane_posterior<fixed>& posterior)
        : d_posterior(posterior), d_slopes(posterior.covariance)
    {
        order();
        if (has_prior())
            order_costs();
    }

    /// A path is followed while the later axes could make up for its lag, up to this much.
    HWY_INLINE void allow(float most_slack)
    {
        lane_vector slack = all(0);
        for (int k = users() - 1; k >= 0; --k) {
            layer& at = layers[k];
            for (int part = 1; part >= 0; --part) {
                at.slack[part] = hn::Min(slack, all(most_slack));
                slack = has_prior() ? all(most_slack)
                                    : hn::MulAdd(at.inverse_prior * at.expected[part],
                                                 at.expected[part],
                                                 slack);
            }
        }
    }

    HWY_INLINE int users() const { return d_posterior.users(); }
    HWY_INLINE bool has_prior() const { return d_posterior.problem.prior != nullptr; }

    /// Decision feedback. Returns its metric.
    HWY_INLINE lane_vector descend()
    {
        complex_vector means[most];
        std::copy_n(d_means, users(), means);
        lane_vector metric = all(0);
        for (int k = 0; k < users(); ++k) {
            lane_vector gap[2];
            const lane_vector re = choose(k, 0, means[k].re, metric, gap[0]);
            const lane_vector im = choose(k, 1, means[k].im, metric, gap[1]);
            points[k] = hn::MulAdd(re, all(most_axis_levels), im);
            gaps[k] = hn::Min(gap[0], gap[1]);
            d_rivals[k] = metric + gaps[k];
            const complex_vector surprise{ re - means[k].re, im - means[k].im };
            for (int later = k + 1; later < users(); ++later)
                means[later] = plus_product(means[later], d_slopes[packed(later, k)], surprise);
        }
        return metric;
    }

    /// Whether any path that leaves decision feedback's starts within the radius.
    HWY_INLINE lane_mask has_rival(lane_vector radius) const
    {
        lane_vector least = all(no_path);
        for (int k = 0; k < users(); ++k)
            least = hn::Min(least, d_rivals[k] - layers[k].slack[1]);
        return least < radius;
    }

    /// The complete paths within the radius, of the given lanes. Where a lane has more than `width`
    /// paths at some depth, its radius shrinks.
    path_list enumerate(lane_mask lanes, lane_vector& radius, int width, sphere_space& space)
    {
        if (!d_has_feedback)
            find_feedback();
        const lane_tag d;
        path_list parents;
        parents.reserve(space.paths[0], lane_width);
        for (const auto field :
             { path_list::metric_field, path_list::early_field, path_list::late_field })
            store(all(0), parents[field]);
        store(lane_packer(lanes)(hn::BitCast(d, hn::Iota(integer_tag(), 0))),
              parents[path_list::owner_field]);
        parents.count = static_cast<int>(hn::CountTrue(d, lanes));
        const int levels = d_posterior.problem.shape->most_levels;
        for (int k = 0; k < users(); ++k) {
            path_list halves;
            halves.reserve(space.paths[1], parents.count * levels);
            extend<0>(k, parents, radius, halves);
            if (halves.count > width)
                thin_out(halves, width, layers[k].slack[0], radius, space.metrics);
            parents.reserve(space.paths[0], halves.count * levels);
            extend<1>(k, halves, radius, parents);
            if (parents.count > width)
                thin_out(parents, width, layers[k].slack[1], radius, space.metrics);
        }
        return parents;
    }

    layer layers[most];
    lane_vector points[most]; ///< of decision feedback, as in lane_answer
    lane_vector gaps[most];   ///< what the second choice would have added to its metric

private:
    /// Factorises the covariance, always going on with the user whose variance is least.
    HWY_INLINE void order()
    {
        const lane_posterior<fixed>& from = d_posterior;
        complex_vector* const c = d_slopes;
        for (int u = 0; u < users(); ++u) {
            d_means[u] = from.mean(u);
            layers[u].user = all(static_cast<float>(u));
        }
        for (int k = 0; k < users(); ++k) {
            lane_vector least = c[packed(k, k)].re;
            lane_vector best = all(0);
            for (int j = k + 1; j < users(); ++j) {
                best = hn::IfThenElse(c[packed(j, j)].re < least, all(static_cast<float>(j)), best);
                least = hn::Min(least, c[packed(j, j)].re);
            }
            for (int j = k + 1; j < users(); ++j)
                exchange(best == all(static_cast<float>(j)), k, j);
            const lane_vector precision = all(1) / least;
            layers[k].precision = precision;
            for (int i = users() - 1; i > k; --i) {
                const complex_vector slope = scaled(c[packed(i, k)], precision);
                for (int j = k + 1; j <= i; ++j)
                    c[packed(i, j)] = minus_match(c[packed(i, j)], slope, c[packed(j, k)]);
                c[packed(i, k)] = slope;
            }
        }
        for (int k = 0; k < users(); ++k)
            describe(layers[k], d_means[k]);
    }

    HWY_INLINE void exchange(lane_mask mask, int k, int j)
    {
        complex_vector* const c = d_slopes;
        const lane_vector sign = hn::IfThenElseZero(mask, all(-0.0F));
        swap_where(mask, layers[k].user, layers[j].user);
        swap_where(mask, d_means[k], d_means[j]);
        swap_where(mask, c[packed(k, k)].re, c[packed(j, j)].re);
        for (int i = 0; i < k; ++i)
            swap_where(mask, c[packed(k, i)], c[packed(j, i)]);
        for (int i = k + 1; i < j; ++i) {
            swap_where(mask, c[packed(i, k)], c[packed(j, i)]);
            c[packed(i, k)].im = hn::Xor(c[packed(i, k)].im, sign);
            c[packed(j, i)].im = hn::Xor(c[packed(j, i)].im, sign);
        }
        c[packed(j, k)].im = hn::Xor(c[packed(j, k)].im, sign);
        for (int i = j + 1; i < users(); ++i)
            swap_where(mask, c[packed(i, k)], c[packed(i, j)]);
    }

    /// An absent user gets a single point, which costs nothing.
    HWY_INLINE void describe(layer& at, complex_vector& mean) const
    {
        const lane_posterior<fixed>& from = d_posterior;
        lane_vector values[5] = { all(0), all(0), all(0), all(0), all(0) };
        for (int u = 0; u < users(); ++u) {
            const lane_mask here = hn::And(at.user == all(static_cast<float>(u)), from.heard[u]);
            const lane_vector own[5] = { all(from.top(2 * u)),
                                         all(from.top(2 * u + 1)),
                                         from.expected[u].re,
                                         from.expected[u].im,
                                         from.inverse_prior[u] };
            for (int i = 0; i < 5; ++i)
                values[i] = hn::Or(values[i], hn::IfThenElseZero(here, own[i]));
        }
        at.top[0] = values[0];
        at.top[1] = values[1];
        at.expected[0] = values[2];
        at.expected[1] = values[3];
        at.inverse_prior = values[4];
        const lane_mask heard = at.inverse_prior > all(0);
        mean = { hn::IfThenElseZero(heard, mean.re), hn::IfThenElseZero(heard, mean.im) };
        at.stretch =
            at.precision / hn::Max(at.precision - at.inverse_prior, at.precision * all(1e-4F));
    }

    /// What the prior adds to a metric, less the Gaussian prior that a decision drops.
    void order_costs()
    {
        for (int axis = 0; axis < 2 * users(); ++axis) {
            const layer& at = layers[axis / 2];
            for (int position = 0; position < d_posterior.problem.shape->most_levels; ++position) {
                const lane_vector x = all(static_cast<float>(position));
                lane_vector cost = all(0);
                for (int u = 0; u < users(); ++u)
                    if (static_cast<float>(position) <= d_posterior.top(2 * u + axis % 2))
                        cost = hn::IfThenElse(at.user == all(static_cast<float>(u)),
                                              d_posterior.costs[2 * u + axis % 2][position],
                                              cost);
                const lane_vector offset = x - at.expected[axis % 2];
                cost = hn::NegMulAdd(offset * offset, at.inverse_prior, cost);
                d_costs[axis][position] =
                    hn::IfThenElse(x > at.top[axis % 2],
                                   all(no_path),
                                   hn::IfThenElseZero(at.inverse_prior > all(0), cost));
            }
        }
    }

    /// Returns the best position of an axis, and adds its cost to the metric.
    HWY_INLINE lane_vector
    choose(int k, int part, lane_vector mean, lane_vector& metric, lane_vector& gap) const
    {
        const layer& at = layers[k];
        if (has_prior()) {
            lane_vector least = all(no_path);
            lane_vector second = least;
            lane_vector best = all(0);
            for (int position = 0; position < d_posterior.problem.shape->most_levels; ++position) {
                const lane_vector x = all(static_cast<float>(position));
                const lane_vector cost = hn::MulAdd(
                    (x - mean) * at.precision, x - mean, d_costs[2 * k + part][position]);
                best = hn::IfThenElse(cost < least, x, best);
                second = hn::Min(second, hn::Max(cost, least));
                least = hn::Min(least, cost);
            }
            metric += least;
            gap = second - least;
            return best;
        }
        const lane_vector top = at.top[part];
        const lane_vector centre =
            hn::MulAdd(mean - at.expected[part], at.stretch, at.expected[part]);
        const lane_vector x = hn::Round(within(centre, top));
        const lane_vector offset = x - at.expected[part];
        metric +=
            hn::MulSub((x - mean) * at.precision, x - mean, offset * offset * at.inverse_prior);
        const lane_vector lean = all(2) * (centre - x);
        const lane_vector up = hn::IfThenElse(x < top, all(1) - lean, all(1e15F));
        const lane_vector down = hn::IfThenElse(x > all(0), all(1) + lean, all(1e15F));
        gap = hn::Min(up, down) * hn::Max(at.precision - at.inverse_prior, all(1e-9F));
        return x;
    }

    /// From slopes on the earlier layers' surprises to slopes on their positions.
    void find_feedback()
    {
        d_has_feedback = true;
        for (int k = 0; k < users(); ++k) {
            d_bases[k] = d_means[k];
            for (int j = 0; j < k; ++j) {
                const complex_vector slope = d_slopes[packed(k, j)];
                d_bases[k] = minus_product(d_bases[k], slope, d_bases[j]);
                for (int i = 0; i < j; ++i)
                    d_slopes[packed(k, i)] =
                        minus_product(d_slopes[packed(k, i)], slope, d_slopes[packed(j, i)]);
            }
        }
    }

    /// Decides one more axis of all paths.
    template <int part>
    HWY_INLINE void extend(int k, const path_list parents, lane_vector radius, path_list& out) const
    {
        const lane_tag d;
        const integer_tag di;
        const layer& at = layers[k];
        const int shift = 8 * (k % 4) + 4 * (1 - part);
        const bool late = most > 4 && k >= 4;
        const lane_vector limits = radius + at.slack[part];
        const lane_vector reaches = at.stretch / at.precision;
        path_list children = out;
        parents.pad();
        for (int path = 0; path < parents.count; path += lane_width) {
            const auto read = [&](path_list::field field)
                                  HWY_ATTR { return load(parents[field] + path); };
            const lane_vector owner = read(path_list::owner_field);
            const auto index = hn::IndicesFromVec(d, hn::BitCast(di, owner));
            const auto own = [&](lane_vector values)
                                 HWY_ATTR { return hn::TableLookupLanes(values, index); };
            const lane_vector metric = read(path_list::metric_field);
            const lane_vector early = read(path_list::early_field);
            const lane_vector word = late && (k > 4 || part > 0) ? read(path_list::late_field)
                                     : late                      ? all(0)
                                                                 : early;
            complex_vector means{ part == 0 ? own(d_bases[k].re) : read(path_list::pending_field),
                                  own(d_bases[k].im) };
            integer_vector rest = hn::BitCast(di, early);
            for (int j = 0; part == 0 && j < k; ++j, rest = hn::ShiftRight<8>(rest)) {
                rest = j == 4 ? hn::BitCast(di, word) : rest;
                const integer_vector digit = hn::Set(di, 15);
                const complex_vector& slope = d_slopes[packed(k, j)];
                means = plus_product(means,
                                     { own(slope.re), own(slope.im) },
                                     { hn::ConvertTo(d, hn::And(hn::ShiftRight<4>(rest), digit)),
                                       hn::ConvertTo(d, hn::And(rest, digit)) });
            }
            const auto keep = [&](lane_mask kept, lane_vector x, lane_vector total) HWY_ATTR {
                const lane_packer pack(kept);
                const auto write = [&](path_list::field field, lane_vector value) HWY_ATTR {
                    hn::StoreU(pack(value), d, children[field] + children.count);
                };
                write(path_list::owner_field, owner);
                write(path_list::metric_field, total);
                write(late ? path_list::late_field : path_list::early_field,
                      hn::Or(word, hn::BitCast(d, hn::ShiftLeftSame(to_integer(x), shift))));
                if (late)
                    write(path_list::early_field, early);
                if (part == 0)
                    write(path_list::pending_field, means.im);
                children.count += pack.count();
            };

            const lane_vector mean = means.re;
            const lane_vector precision = own(at.precision);
            const lane_vector limit = own(limits);
            if (has_prior()) {
                for (int position = 0; position < d_posterior.problem.shape->most_levels;
                     ++position) {
                    const lane_vector x = all(static_cast<float>(position));
                    const lane_vector total = hn::MulAdd((x - mean) * precision,
                                                         x - mean,
                                                         own(d_costs[2 * k + part][position])) +
                                              metric;
                    keep(total < limit, x, total);
                }
                continue;
            }
            // The metric is a parabola in x, so the children within the limit are neighbours.
            const lane_vector middle = own(at.expected[part]);
            const lane_vector inverse_prior = own(at.inverse_prior);
            const lane_vector offset = (mean - middle) * own(at.stretch);
            const lane_vector room =
                hn::MulAdd(offset * (mean - middle), inverse_prior, limit - metric);
            const lane_vector reach = hn::Sqrt(hn::Max(room, all(0)) * own(reaches));
            const lane_vector last = hn::IfThenElse(
                room > all(0), hn::Min(middle + offset + reach, middle + middle), all(-1));
            lane_vector x = hn::Ceil(within(middle + offset - reach, all(most_axis_levels)));
            lane_mask kept = x <= last;
            do {
                keep(kept,
                     x,
                     hn::MulAdd((x - mean) * precision,
                                x - mean,
                                hn::NegMulAdd((x - middle) * inverse_prior, x - middle, metric)));
                x += all(1);
                kept = x <= last;
            } while (any(kept));
        }
        out.count = children.count;
    }

    static HWY_NOINLINE void thin_out(path_list& paths,
                                      int width,
                                      const lane_vector& slack,
                                      lane_vector& radius,
                                      std::vector<float>& metrics)
    {
        int counts[lane_width] = {};
        for (int path = 0; path < paths.count; ++path)
            ++counts[paths.owner(path)];
        if (*std::max_element(counts, counts + lane_width) <= width)
            return;
        HWY_ALIGN float cuts[lane_width];
        for (int lane = 0; lane < lane_width; ++lane) {
            cuts[lane] = no_path;
            if (counts[lane] <= width)
                continue;
            metrics.resize(paths.count + 1);
            int found = 0;
            for (int path = 0; path < paths.count; ++path) {
                metrics[found] = paths.metric(path);
                found += paths.owner(path) == lane ? 1 : 0;
            }
            std::nth_element(metrics.begin(), metrics.begin() + width / 2, metrics.begin() + found);
            cuts[lane] = metrics[width / 2];
        }
        radius = hn::Min(radius, load(cuts) - slack);
        int kept = 0;
        for (int path = 0; path < paths.count; ++path) {
            const bool stays = paths.metric(path) < cuts[paths.owner(path)];
            for (int field = 0; field < path_list::fields; ++field)
                std::memmove(paths.data + field * paths.stride + kept,
                             paths.data + field * paths.stride + path,
                             sizeof(float));
            kept += stays ? 1 : 0;
        }
        paths.count = kept;
    }

    const lane_posterior<fixed>& d_posterior;
    complex_vector* d_slopes;
    complex_vector d_means[most];
    complex_vector d_bases[most];
    lane_vector d_rivals[most];
    lane_vector d_costs[2 * most][most_axis_levels];
    bool d_has_feedback = false;
};

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
