// SPDX-License-Identifier: GPL-3.0-or-later
// What lies beyond the sphere that was searched, by the Gaussian posterior.
#if defined(LANGEVIN_LANE_SPHERE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef LANGEVIN_LANE_SPHERE_INL_H
#undef LANGEVIN_LANE_SPHERE_INL_H
#else
#define LANGEVIN_LANE_SPHERE_INL_H
#endif

#include "kernels/lane_tree-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {

/// How many points lie within a radius, and what those beyond it weigh, had the constellations
/// been drawn at random from their Gaussian priors.
class point_density
{
public:
    template <int fixed>
    HWY_INLINE point_density(const lane_posterior<fixed>& posterior, const lane_tree<fixed>& tree)
    {
        lane_vector narrowing = all(1);
        lane_vector entropy = all(0);
        lane_vector users = all(0);
        for (int u = 0; u < posterior.users(); ++u) {
            const auto& layer = tree.layers[u];
            const lane_vector share = hn::Max(layer.inverse_prior / layer.precision, all(1e-4F));
            narrowing *= hn::IfThenElse(layer.inverse_prior > all(0), share, all(1));
            const auto bits = static_cast<float>((*posterior.problem.bits)[2 * u].size() +
                                                 (*posterior.problem.bits)[2 * u + 1].size());
            const lane_vector own = hn::IfThenElseZero(
                posterior.heard[u], tree.has_prior() ? posterior.entropy[u] : all(0.6931F * bits));
            entropy += own;
            users += hn::Min(own, all(1));
        }
        d_users = hn::Max(users, all(1));
        d_log_users = logarithm(d_users);
        d_log_mass = entropy + logarithm(narrowing) - d_users;
    }

    /// Of the sphere that holds so many points. Stirling's formula stands for the factorial.
    HWY_INLINE lane_vector radius(float points) const
    {
        const lane_vector log_volume =
            logarithm(all(std::max(points, 1.0F))) + log_root() - d_log_mass;
        return d_users * (decay(hn::Max(all(1) - log_volume / d_users, all(-30))) - all(1));
    }

    /// What the points beyond the radius weigh, against one of the given metric; 0 if that is
    /// little.
    HWY_INLINE lane_vector beyond(lane_vector radius, lane_vector metric) const
    {
        // The tail of a gamma distribution. It levels off a deviation below the mean.
        const lane_vector excess = hn::Max(radius, all(-0.8F) * hn::Sqrt(d_users));
        const lane_vector log_tail = d_users * logarithm(all(1) + excess / d_users) - excess +
                                     d_log_users - log_root() - logarithm(mean_excess(excess));
        const lane_vector log_weight = d_log_mass + log_tail + metric + d_users;
        return hn::IfThenElseZero(log_weight > all(-6),
                                  decay(hn::Max(hn::Neg(log_weight), all(-8))));
    }

    /// The Gaussian posterior's variance over that of its part beyond the radius.
    HWY_INLINE lane_vector concentration(lane_vector radius) const
    {
        return d_users / (d_users + mean_excess(radius));
    }

private:
    /// The mean metric of the Gaussian posterior beyond the radius.
    HWY_INLINE lane_vector mean_excess(lane_vector radius) const
    {
        return all(0.5F) * (radius + hn::Sqrt(hn::MulAdd(radius, radius, all(3.2F) * d_users)));
    }
    HWY_INLINE lane_vector log_root() const
    {
        return hn::MulAdd(d_log_users, all(0.5F), all(0.92F));
    }

    lane_vector d_users; ///< those who are neither absent nor sure
    lane_vector d_log_users;
    lane_vector d_log_mass;
};

struct axis_evidence {
    axis_levels levels;
    level_estimate estimate;
    lane_vector sharpness_alone;
    const lane_vector* prior_costs; ///< read only if there is a prior
};

/// Spreads a mass over an axis's levels as the Gaussian posterior would, but less concentrated.
inline HWY_NOINLINE void spread_mass(const axis_evidence& axis,
                                     const lane_vector& mass,
                                     const lane_vector& concentration,
                                     lane_vector* weights)
{
    const int count = axis.levels.count;
    const level_estimate wider{ axis.estimate.centre, axis.estimate.sharpness * concentration };
    wider.costs(axis.levels, weights);
    for (int position = 0; axis.levels.prior != nullptr && position < count; ++position)
        weights[position] += axis.prior_costs[position];
    const lane_vector share = mass / to_weights(weights, count);
    for (int position = 0; position < count; ++position)
        weights[position] =
            hn::IfThenElseZero(weights[position] > all(1e-20F), weights[position]) * share;
}

/// `found` weighs the levels against the best answer. One that the sphere lacks costs what its
/// estimate says, but no less than the margin.
inline HWY_NOINLINE void write_sphere_llrs(const axis_evidence& axis,
                                           const lane_vector& decided,
                                           const lane_vector& margin,
                                           const lane_vector* found,
                                           real_lanes* llr)
{
    const axis_levels& levels = axis.levels;
    const level_estimate& estimate = axis.estimate;
    if (levels.prior == nullptr) {
        // Such a level typically lies a little further, and the other users interfere less once
        // they are decided.
        const lane_vector ceiling = decay(margin * all(1.25F), longest_llr);
        const level_estimate sharper{
            estimate.centre,
            hn::Sqrt(estimate.sharpness * hn::Sqrt(estimate.sharpness * axis.sharpness_alone))
        };
        const lane_vector from = estimate.nearest(levels.top());
        const auto weigh = [&](int word) HWY_ATTR __attribute__((always_inline)) {
            const lane_vector guess = sharper.weight(levels.bits.position_as_float[word], from);
            return hn::Max(found[levels.bits.position[word]], hn::Min(guess, ceiling));
        };
        write_plain_llrs(levels, weigh, llr);
        return;
    }
    const lane_vector* const known = axis.prior_costs;
    const lane_vector reference = pick(known, levels.count, decided);
    lane_vector costs[most_axis_levels];
    for (int position = 0; position < levels.count; ++position) {
        const lane_vector guess =
            hn::Max(estimate.cost(all(static_cast<float>(position)), decided) - reference,
                    margin - known[position]);
        const lane_vector cost = hn::Neg(logarithm(found[position]) + known[position]);
        costs[position] =
            hn::IfThenElse(found[position] > all(1e-30F), hn::Min(guess, cost), guess);
    }
    write_extrinsic_llrs(levels, costs, llr);
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
