// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/soft_output.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>

namespace gr::langevin {

soft_output::soft_output(const alphabet& users)
    : d_users(users),
      d_weights(users.axes().most_levels, users.axes().count),
      d_odds(1, users.bits())
{
    d_beam.recording = true;
}

void soft_output::weigh_gaussian(const float* estimates, const float* precisions)
{
    const kernels::axes& axes = d_users.axes();
    for (int axis = 0; axis < axes.count; ++axis) {
        float least = 1e30F;
        const int levels = static_cast<int>(axes.top[axis]) + 1;
        for (int position = 0; position < levels; ++position) {
            const float level = static_cast<float>(2 * position) - axes.top[axis];
            d_weights[position][axis] = precisions[axis] * level * (level - 2 * estimates[axis]);
            least = std::min(least, d_weights[position][axis]);
        }
        for (int position = 0; position < levels; ++position)
            d_weights[position][axis] -= least;
    }
    kernels::to_likelihoods(d_weights);
}

void soft_output::write_llrs(float* llr)
{
    int axis = 0;
    float* odds = d_odds[0];
    for (const alphabet::user& user : d_users.users()) {
        float sums[8][2] = {};
        for (int real = 0; real < user.shape.real_levels; ++real)
            for (int imag = 0; imag < user.shape.imag_levels; ++imag) {
                const float weight = d_weights[real][axis] * d_weights[imag][axis + 1];
                const int label = user.labels[real * max_levels + imag];
                for (int bit = 0; bit < user.bits; ++bit)
                    sums[bit][label >> bit & 1] += weight;
            }
        for (int bit = user.bits - 1; bit >= 0; --bit)
            *odds++ = sums[bit][1] / sums[bit][0];
        axis += 2;
    }
    kernels::to_logarithms(d_odds[0], d_users.bits());
    std::copy_n(d_odds[0], d_users.bits(), llr);
}

void soft_output::from_estimates(const float* estimates, const float* precisions, float* llr)
{
    weigh_gaussian(estimates, precisions);
    write_llrs(llr);
}

void soft_output::from_search(factored_channel& channel,
                              int vector,
                              const float* answer,
                              float* llr)
{
    const kernels::axes& axes = channel.axes();
    const kernels::search_tree& tree = channel.tree();
    const kernels::gaussian& mmse = channel.mmse();
    d_beam.width = getenv("SW") ? atoi(getenv("SW")) : 64;
    d_beam.margin = getenv("SM") ? atof(getenv("SM")) : 20;
    d_rows.resize(3, axes.count);
    const kernels::search_result found =
        kernels::search_beam(tree, mmse.means[vector], d_beam, d_rows[0]);

    float* estimates = d_rows[1];
    float* precisions = d_rows[2];
    for (int axis = 0; axis < axes.count; ++axis) {
        const float variance = mmse.covariance[axis][axis];
        const float bias = std::max(1e-6F, 1 - variance * axes.inverse_energy[axis]);
        estimates[axis] = mmse.means[vector][axis] / bias;
        precisions[axis] = bias / variance;
    }
    weigh_gaussian(estimates, precisions);

    d_rows.resize(1, axes.count);
    std::copy_n(answer, axes.count, d_rows[0]);
    kernels::slice_and_score(axes, mmse.precision, mmse.means[vector], d_rows, d_answer);
    const float reference = std::min({ found.metric, found.rival, d_answer.metrics[0] });
    const float answer_weight = d_answer.metrics[0] < found.metric - 0.01F
                                    ? std::exp((reference - d_answer.metrics[0]) / 2)
                                    : 0.0F;
    kernels::weigh_levels(tree, d_beam, reference, d_paths);

    float undecided = 1e-9F;
    for (int depth = 0; depth < tree.depth; ++depth) {
        const int axis = tree.axis[depth];
        const int levels = static_cast<int>(axes.top[axis]) + 1;
        if (tree.top[depth] == 0)
            continue;
        float total = 0;
        for (int position = 0; position < levels; ++position)
            total += d_weights[position][axis];
        for (int position = 0; position < levels; ++position)
            d_weights[position][axis] = d_weights[position][axis] * undecided / total +
                                        d_paths.by_level[depth][position] + 1e-18F;
        d_weights[static_cast<int>(d_answer.levels[0][axis] + axes.top[axis]) / 2][axis] +=
            answer_weight;
        undecided += d_paths.dropped[depth];
    }
    write_llrs(llr);
}

} // namespace gr::langevin
