// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/tree/sphere_decoder.h"

#include "detect/tree/tree_solver.h"

#include <Eigen/Cholesky>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

namespace gr::langevin {
namespace {

// Relative to the mean column energy. It lets singular channels factorise, and shifts a cost by
// far less than the rounding of float samples does.
constexpr double ridge = 1e-11;
constexpr double radius_growth = 1.3;
constexpr int fallback_width = 256;
constexpr float fallback_margin = 40;

/// Axes by depth in the tree, leaves first. V-BLAST's rule: the root is the axis that a linear
/// receiver estimates best, and so on among the rest.
std::vector<int> detection_order(Eigen::MatrixXd error_covariance)
{
    std::vector<int> order(error_covariance.rows());
    std::iota(order.begin(), order.end(), 0);
    for (auto end = order.end(); end != order.begin(); --end) {
        const auto best = std::min_element(order.begin(), end, [&](int a, int b) {
            return error_covariance(a, a) < error_covariance(b, b);
        });
        const Eigen::VectorXd column = error_covariance.col(*best);
        error_covariance.noalias() -= column * (column.transpose() / column[*best]);
        std::iter_swap(best, end - 1);
    }
    return order;
}

/// Schnorr-Euchner enumeration of |z - R x|^2, with R upper triangular and x in levels.
class sphere_decoder final : public channel_solver
{
public:
    sphere_decoder(kernels::axes axes, std::int64_t node_limit)
        : d_axes(std::move(axes)),
          d_node_limit(node_limit),
          d_sums(d_axes.count + 1, d_axes.count),
          d_stale(d_axes.count),
          d_path(d_axes.count)
    {
    }

    solver_traits traits() const override { return { false, true, false }; }

    void begin(channel_work& work, statistics&) override
    {
        factorise(work.channel.batch(), work.channel.noise_var());
    }

    void finish(channel_work& work, vector_view& view, statistics& counts) override
    {
        const int v = view.vector();
        const Eigen::VectorXd received =
            Eigen::Map<const Eigen::VectorXf>(work.channel.batch().received()[v], d_channel.rows())
                .cast<double>();
        d_sums.row(d_axes.count) = (d_projection * received).transpose();
        const bool proven = find_closest(work.channel.noise_var());
        ++(proven ? counts.settled_tree : counts.unfinished);
        if (!proven) {
            // A depth-first search that is cut short may have met no good point yet.
            d_fallback.search(work, view);
            keep_if_closer(work.levels[v]);
        }
        for (int k = 0; k < d_axes.count; ++k)
            work.levels[v][d_order[k]] = static_cast<float>(d_best[k]);
    }

private:
    void factorise(const channel_batch& batch, double noise_var)
    {
        const Eigen::Index antennas = batch.num_antennas();
        const Eigen::Index users = batch.num_users();
        d_channel.resize(2 * antennas, 2 * users);
        for (Eigen::Index r = 0; r < antennas; ++r) {
            for (Eigen::Index u = 0; u < users; ++u) {
                const std::complex<double> h = batch.channel()[r * users + u];
                d_channel.block<2, 2>(2 * r, 2 * u) << h.real(), -h.imag(), h.imag(), h.real();
            }
        }
        for (int axis = 0; axis < d_axes.count; ++axis)
            d_channel.col(axis) *= d_axes.unit[axis];

        Eigen::MatrixXd gram = d_channel.transpose() * d_channel;
        gram.diagonal().array() += ridge * (gram.diagonal().mean() + batch.signal_power());
        Eigen::MatrixXd regularised = gram;
        for (int axis = 0; axis < d_axes.count; ++axis)
            regularised(axis, axis) += 0.5 * noise_var * d_axes.inverse_energy[axis];
        d_order = detection_order(
            regularised.llt().solve(Eigen::MatrixXd::Identity(d_axes.count, d_axes.count)));

        d_lower = Eigen::MatrixXd(gram(d_order, d_order)).llt().matrixL();
        d_projection = d_channel.transpose()(d_order, Eigen::indexing::all);
        d_lower.triangularView<Eigen::Lower>().solveInPlace(d_projection);
    }

    /// Returns whether d_best is proven to be the closest point.
    bool find_closest(double noise_var)
    {
        const int root = d_axes.count - 1;
        std::fill(d_stale.begin(), d_stale.end(), root);
        d_best_cost = 0;
        for (int k = root; k >= 0; --k) {
            const double target = centre(k);
            d_path[k] = nearest(k, target);
            d_best_cost += cost_of(k, target, d_path[k]);
        }
        d_best = d_path;

        // A poor first answer makes a huge sphere, so begin at the size that noise alone explains.
        // The noise variance thus steers the effort, and never the result.
        d_nodes_left = d_node_limit;
        for (double radius = 0.5 * noise_var * d_axes.count;; radius *= radius_growth) {
            d_radius = std::min(radius, d_best_cost);
            search(root, 0);
            if (d_nodes_left < 0)
                return false;
            if (!(d_best_cost > radius))
                return true;
        }
    }

    void keep_if_closer(const float* levels)
    {
        const int root = d_axes.count - 1;
        std::fill(d_stale.begin(), d_stale.end(), root);
        double cost = 0;
        for (int k = root; k >= 0; --k) {
            d_path[k] = nearest(k, levels[d_order[k]]);
            cost += cost_of(k, centre(k), d_path[k]);
        }
        if (cost < d_best_cost)
            d_best = d_path;
    }

    // NOLINTNEXTLINE(misc-no-recursion): as deep as there are axes
    void search(int k, double cost_above)
    {
        const double target = centre(k);
        const double top = d_axes.top[d_order[k]];
        double level = nearest(k, target);
        double below = level - 2;
        double above = level + 2;
        while (true) {
            const double cost = cost_above + cost_of(k, target, level);
            if (cost >= d_radius || --d_nodes_left < 0)
                return;
            d_path[k] = level;
            if (k == 0) {
                d_best = d_path;
                d_best_cost = d_radius = cost;
                return;
            }
            search(k - 1, cost);
            if (below >= -top && (above > top || target - below < above - target)) {
                level = below;
                below -= 2;
            } else if (above <= top) {
                level = above;
                above += 2;
            } else {
                return;
            }
        }
    }

    /// The best real value at depth k, given the path above. Only changed terms are summed anew.
    double centre(int k)
    {
        const double* row = &d_lower(0, k);
        double* sums = &d_sums(0, k);
        for (int j = d_stale[k]; j > k; --j)
            sums[j] = sums[j + 1] - row[j] * d_path[j];
        if (k > 0)
            d_stale[k - 1] = std::max(d_stale[k - 1], d_stale[k]);
        d_stale[k] = std::min(k + 1, d_axes.count - 1);
        return sums[k + 1] / row[k];
    }

    double nearest(int k, double target) const
    {
        const double top = d_axes.top[d_order[k]];
        // In this order of arguments a NaN becomes the lowest level.
        return 2 * static_cast<int>(std::min(std::max(0.0, 0.5 * (target + top + 1)), top)) - top;
    }

    double cost_of(int k, double target, double level) const
    {
        const double distance = d_lower(k, k) * (target - level);
        return distance * distance;
    }

    kernels::axes d_axes;
    std::int64_t d_node_limit;
    Eigen::MatrixXd d_channel;
    Eigen::MatrixXd d_lower;      ///< R^T
    Eigen::MatrixXd d_projection; ///< z = d_projection y
    std::vector<int> d_order;
    Eigen::MatrixXd d_sums;   ///< (j, k): z[k] less the terms of the path from j up
    std::vector<int> d_stale; ///< per depth, the highest j whose sum is out of date
    std::vector<double> d_path;
    std::vector<double> d_best;
    double d_best_cost = 0;
    double d_radius = 0; ///< squared
    std::int64_t d_nodes_left = 0;
    tree_solver d_fallback{ fallback_width, fallback_margin };
};

} // namespace

std::unique_ptr<channel_solver> make_sphere_decoder(const alphabet& symbols,
                                                    std::int64_t node_limit)
{
    return std::make_unique<sphere_decoder>(symbols.axes(), node_limit);
}

} // namespace gr::langevin
