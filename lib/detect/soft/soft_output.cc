// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/soft/soft_output.h"

#include <algorithm>
#include <cmath>
#include <functional>

namespace gr::langevin {
namespace {

constexpr int search_width = 64;
constexpr float search_margin = 20;

// Two guesses at what a dropped path would have added to its metric: what the best paths did,
// and what a path that is unrelated to y would. These shares give the best calibration.
constexpr float related_share = 0.7F;
constexpr float unrelated_share = 0.3F;

/// Sets the handicaps; returns the least metric that any path stands for.
float set_handicaps(const kernels::search_tree& tree,
                    const kernels::beam& searched,
                    float best,
                    kernels::path_weights& paths)
{
    float least = best;
    float unrelated = 0;
    for (int depth = tree.depth - 1; depth >= 0; --depth) {
        const kernels::beam::depth_record& record = searched.records[depth];
        paths.handicap[depth] = related_share * (best - record.best) + unrelated_share * unrelated;
        least = std::min(least, record.limit + paths.handicap[depth]);
        unrelated += paths.chance_metric[depth];
    }
    return least;
}

} // namespace

soft_output::soft_output(const alphabet& users)
    : d_axes(users.axes()),
      d_demapper(users),
      d_weights(d_axes.most_levels, d_axes.count),
      d_feedback_precisions(d_axes.top.size()),
      d_mmse_gains(d_axes.count),
      d_mmse_precisions(d_axes.top.size()),
      d_row(1, d_axes.count)
{
    d_beam.width = search_width;
    d_beam.slack = search_width / 8;
    d_beam.margin = search_margin;
    d_feedback.recording = d_beam.recording = true;
    d_paths.handicap.resize(d_axes.count);
    d_paths.chance_metric.resize(kernels::round_up(d_axes.count));
}

void soft_output::from_estimates(const float* estimates, const float* precisions, float* llr)
{
    kernels::weigh_gaussian(d_axes, estimates, precisions, d_weights);
    d_demapper.write_llrs(d_weights, llr);
}

void soft_output::prepare(factored_channel& channel)
{
    const kernels::search_tree& tree = channel.tree();
    const kernels::gaussian& mmse = channel.mmse();
    d_feedback_levels.resize(mmse.means.rows(), d_axes.count);
    d_feedback_results.resize(mmse.means.rows());
    kernels::decide_with_feedback(
        tree, mmse.means, d_feedback, d_feedback_levels, d_feedback_results.data());

    for (int depth = 0; depth < tree.depth; ++depth) {
        const int axis = tree.axis[depth];
        const bool heard = tree.top[depth] > 0;
        const float variance = mmse.covariance[axis][axis];
        const float bias = std::max(1e-6F, 1 - variance * d_axes.inverse_energy[axis]);
        d_mmse_gains[axis] = 1 / bias;
        d_mmse_precisions[axis] = heard ? bias / variance : 0;
        d_feedback_precisions[axis] = heard ? tree.inverse_variance[depth] / tree.unbias[depth] : 0;
        // Levels lie 2 apart, so about 3 times the variance is the squared chance of a fit.
        d_paths.chance_metric[depth] = heard ? tree.inverse_variance[depth] / 3 : 1;
    }
    kernels::to_logarithms(d_paths.chance_metric.data(), tree.depth, 1e18F);
}

void soft_output::from_search(factored_channel& channel,
                              int vector,
                              const float* answer,
                              float* llr)
{
    const kernels::search_result& greedy = d_feedback_results[vector];
    const bool one_path =
        greedy.gap > kernels::widen_margin(d_beam.margin, greedy.metric, d_axes.count) &&
        std::equal(answer, answer + d_axes.count, d_feedback_levels[vector]);
    if (one_path) {
        from_estimates(d_feedback.estimates[vector], d_feedback_precisions.data(), llr);
        return;
    }
    std::transform(d_mmse_gains.begin(),
                   d_mmse_gains.end(),
                   channel.mmse().means[vector],
                   d_row[0],
                   std::multiplies<>());
    kernels::weigh_gaussian(d_axes, d_row[0], d_mmse_precisions.data(), d_weights);
    weigh_paths(channel, vector, answer);
    d_demapper.write_llrs(d_weights, llr);
}

void soft_output::weigh_paths(factored_channel& channel, int vector, const float* answer)
{
    const kernels::search_tree& tree = channel.tree();
    const kernels::gaussian& mmse = channel.mmse();
    const float found = kernels::search_beam(tree, mmse.means[vector], d_beam, d_row[0]).metric;
    float answered = found;
    if (!std::equal(answer, answer + d_axes.count, d_row[0])) {
        std::copy_n(answer, d_axes.count, d_row[0]);
        kernels::slice_and_score(d_axes, mmse.precision, mmse.means[vector], d_row, d_answer);
        answered = d_answer.metrics[0];
    }
    const float reference = set_handicaps(tree, d_beam, std::min(found, answered), d_paths);
    kernels::weigh_levels(tree, d_beam, reference, d_paths);
    const bool answer_is_new = answered < found - 0.01F;

    // A dropped path says nothing of the later axes, so its weight is spread as MMSE would.
    // That also gives a value to bits for which no path offers the other choice.
    float undecided = 1e-9F;
    for (int depth = 0; depth < tree.depth; ++depth) {
        if (tree.top[depth] == 0)
            continue;
        const int axis = tree.axis[depth];
        const int levels = static_cast<int>(tree.top[depth]) + 1;
        float total = 0;
        for (int position = 0; position < levels; ++position)
            total += d_weights[position][axis];
        const float share = undecided / total;
        for (int position = 0; position < levels; ++position)
            d_weights[position][axis] =
                d_weights[position][axis] * share + d_paths.by_level[depth][position] + 1e-18F;
        if (answer_is_new)
            d_weights[static_cast<int>(d_answer.levels[0][axis] + tree.top[depth]) / 2][axis] +=
                std::exp((reference - answered) / 2);
        undecided += d_paths.dropped[depth];
    }
}

} // namespace gr::langevin
