// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/soft/soft_output.h"

#include "detect/fitted_constants.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

constexpr int search_width = 64;
constexpr float search_margin = 20;
constexpr int narrow_width = 16;
constexpr float narrow_margin = 14;
// An extrinsic LLR needs the paths that a prior makes unlikely. Short vectors can afford them.
constexpr float short_prior_margin = 60;

} // namespace

soft_output::soft_output(const alphabet& users)
    : d_axes(users.axes()),
      d_demapper(users),
      d_weights(d_axes.most_levels, d_axes.count),
      d_gaussian(2, d_axes.count),
      d_row(1, d_axes.count),
      d_own_costs(d_axes.count, max_levels)
{
    d_beam.recording = true;
    d_paths.handicap.resize(d_axes.count);
    d_paths.chance_metric.resize(kernels::round_up(d_axes.count));
}

bool soft_output::has_one_path(const kernels::feedback_result& greedy,
                               const float* estimates,
                               const float* answer) const
{
    bool alone = greedy.gap > kernels::widen_margin(search_margin, greedy.metric, d_axes.count);
    for (int axis = 0; alone && !greedy.settled && axis < d_axes.count; ++axis)
        alone = std::abs(std::clamp(estimates[axis], -d_axes.top[axis], d_axes.top[axis]) -
                         answer[axis]) <= 1;
    return alone;
}

void soft_output::weigh_estimates(const float* estimates, const float* precisions)
{
    kernels::weigh_gaussian(d_axes, estimates, precisions, d_weights);
}

void soft_output::weigh_paths(vector_view& view,
                              const float* answer,
                              bool wide,
                              const kernels::beam* recorded)
{
    view.estimate(d_gaussian[0], d_gaussian[1]);
    weigh_estimates(d_gaussian[0], d_gaussian[1]);

    const kernels::search_tree& tree = view.tree();
    const bit_priors* const priors = view.priors();
    const bool is_short = d_axes.count <= short_vector;
    const bool thorough = is_short && priors != nullptr;
    d_beam.width = !wide ? narrow_width : is_short && !thorough ? search_width / 2 : search_width;
    d_beam.slack = d_beam.width / 8;
    d_beam.margin = !wide ? narrow_margin : thorough ? short_prior_margin : search_margin;
    if (recorded == nullptr || recorded->width < d_beam.width || recorded->margin < d_beam.margin) {
        kernels::search_beam(tree, view.mean(), d_beam, d_row[0]);
        recorded = &d_beam;
    }
    const float found = recorded->records.back().best;
    kernels::best_path(tree, *recorded, d_row[0]);
    float answered = found;
    if (!std::equal(answer, answer + d_axes.count, d_row[0])) {
        std::copy_n(answer, d_axes.count, d_row[0]);
        view.score(d_row, d_answer);
        answered = d_answer.metrics[0];
    }
    const float reference = set_handicaps(tree, *recorded, std::min(found, answered));
    for (int depth = 0; priors != nullptr && depth < tree.depth; ++depth)
        std::copy_n(priors->costs(tree.axis[depth]), max_levels, d_own_costs[depth]);
    kernels::weigh_levels(
        tree, *recorded, reference, priors != nullptr ? &d_own_costs : nullptr, d_paths);
    merge_paths(tree, priors, answered < found - 0.01F ? std::exp((reference - answered) / 2) : 0);
}

float soft_output::set_handicaps(const kernels::search_tree& tree,
                                 const kernels::beam& searched,
                                 float best)
{
    // Levels lie 2 apart, so about 3 times the variance is the squared chance of a fit. A prior
    // that narrows the variance also narrows where a path would look.
    for (int depth = 0; depth < tree.depth; ++depth) {
        const float top = tree.top[depth];
        const float narrowing =
            tree.costs != nullptr ? tree.inverse_energy[depth] * top * (top + 2) / 3 : 1;
        d_paths.chance_metric[depth] =
            top == 0 ? 1
            : tree.costs == nullptr
                ? tree.inverse_variance[depth] / 3
                : std::max(1.0F, tree.inverse_variance[depth] / 3 / std::max(1.0F, narrowing));
    }
    kernels::to_logarithms(d_paths.chance_metric.data(), tree.depth, 1e18F);

    float least = best;
    float unrelated = 0;
    for (int depth = tree.depth - 1; depth >= 0; --depth) {
        const kernels::beam::depth_record& record = searched.records[depth];
        d_paths.handicap[depth] =
            fitted.related_share * (best - record.best) + fitted.unrelated_share * unrelated;
        least = std::min(least, record.limit + d_paths.handicap[depth]);
        unrelated += d_paths.chance_metric[depth];
    }
    return least;
}

void soft_output::merge_paths(const kernels::search_tree& tree,
                              const bit_priors* priors,
                              float new_answer)
{
    // A dropped path says nothing of the later axes, so its weight is spread as MMSE would.
    // That also gives a value to bits for which no path offers the other choice.
    float undecided = 1e-9F;
    for (int depth = 0; depth < tree.depth; ++depth) {
        if (tree.top[depth] == 0)
            continue;
        const int axis = tree.axis[depth];
        const int levels = static_cast<int>(tree.top[depth]) + 1;
        // The weights of `weigh_levels` are over exp(-cost / 2), which is the prior up to a factor.
        const float* const costs = d_own_costs[depth];
        const int likeliest =
            priors != nullptr ? static_cast<int>(std::min_element(costs, costs + levels) - costs)
                              : 0;
        const float factor = priors != nullptr ? std::exp(-costs[likeliest] / 2) /
                                                     priors->probabilities(axis)[likeliest]
                                               : 1;
        const auto prior = [&](int position) {
            return priors != nullptr ? factor * priors->probabilities(axis)[position] : 1.0F;
        };
        float total = 0;
        for (int position = 0; position < levels; ++position)
            total += d_weights[position][axis] * prior(position);
        const float share = undecided / total;
        for (int position = 0; position < levels; ++position)
            d_weights[position][axis] =
                d_weights[position][axis] * share + d_paths.by_level[depth][position] + 1e-18F;
        if (new_answer > 0) {
            const int position = static_cast<int>(d_answer.levels[0][axis] + tree.top[depth]) / 2;
            d_weights[position][axis] += new_answer / std::max(1e-9F, prior(position));
        }
        undecided += d_paths.dropped[depth];
    }
}

void soft_output::write_llrs(const bit_priors* priors, float* llr)
{
    if (priors != nullptr)
        priors->write_extrinsic(d_weights, llr);
    else
        d_demapper.write_llrs(d_weights, llr);
}

void soft_output::write_doubt(const bit_priors* priors, const float* answer, float* doubt) const
{
    for (int axis = 0; axis < d_axes.count; ++axis) {
        const int top = static_cast<int>(d_axes.top[axis]);
        const int decided = (static_cast<int>(answer[axis]) + top) / 2;
        float sums[2] = {};
        for (int position = 0; position <= top; ++position)
            sums[position == decided ? 1 : 0] +=
                d_weights[position][axis] *
                (priors != nullptr ? priors->probabilities(axis)[position] : 1.0F);
        const float wrong = sums[0] > 0 ? sums[0] / (sums[0] + sums[1]) : 0.0F;
        float& user = doubt[axis / 2];
        user = axis % 2 == 0 ? wrong : user + (1 - user) * wrong;
    }
}

} // namespace gr::langevin
