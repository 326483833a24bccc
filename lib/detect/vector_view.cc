// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/vector_view.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

enum part : unsigned {
    heard_part = 1,
    by_depth_part = 2,
    own_gram_part = 4,
    smoothed_gram_part = 8,
    scales_part = 16,
    smoothed_part = 32,
    tree_part = 64,
    precision_part = 128,
    posterior_part = 256,
    mean_part = 512,
};

// An unknown is `scale` times its levels.
enum row_name {
    scale,
    inverse_scale,
    row_factors,
    column_factors,
    mean_row,
    dropped_prior,
    zeros,
    row_count
};

// What a user who is sure by its prior still adds to the noise, and the most that it may vary.
constexpr float sure_interference = 1e-3F;
constexpr float sure_variance = 1e-2F;

float power(std::complex<float> x) { return x.real() * x.real() + x.imag() * x.imag(); }

} // namespace

vector_view::vector_view(const alphabet& users)
    : d_axes(users.axes()),
      d_ones(1, 2 * d_axes.count),
      d_heard(d_axes.count / 2),
      d_priors(users),
      d_rows(row_count, 2 * d_axes.count)
{
    for (int axis = 0; axis < d_axes.count; ++axis)
        d_circular = d_circular && d_axes.top[axis] > 0;
    for (int axis = 0; axis < d_axes.count; axis += d_circular ? 2 : 1)
        if (d_axes.top[axis] > 0)
            d_first_axis.push_back(axis);
    d_size = static_cast<int>(d_first_axis.size());
    d_diagonal.resize(d_size);
    d_ones.fill(1);
}

void vector_view::focus(factored_channel& channel, int vector, const float* prior)
{
    if (&channel != d_channel || channel.revision() != d_revision ||
        d_has_prior != (prior != nullptr))
        d_built = 0;
    d_channel = &channel;
    d_revision = channel.revision();
    d_vector = vector;
    d_has_prior = prior != nullptr;
    d_built &= ~(posterior_part | mean_part);
    if (channel.gains(vector) != nullptr)
        d_built &= d_circular ? heard_part | by_depth_part | own_gram_part | smoothed_gram_part
                              : heard_part;
    if (!d_has_prior)
        return;
    d_built &= ~(by_depth_part | tree_part | precision_part);
    set_scales();
    d_priors.load(prior, d_heard);
}

void vector_view::set_scales()
{
    if (stale(heard_part))
        for (int user = 0; user < d_axes.count / 2; ++user)
            d_heard[user] = d_channel->equations().precision(user) > 1 ? 1 : 0;
    if (!stale(scales_part))
        return;
    const sample* const gains = d_circular ? d_channel->gains(d_vector) : nullptr;
    for (int i = 0; i < d_size; ++i) {
        const sample factor =
            (gains != nullptr ? gains[i] : 1.0F) * (d_circular ? d_axes.user_unit(i) : 1.0F);
        complex_row(d_rows, scale)[i] = factor;
        complex_row(d_rows, inverse_scale)[i] = std::conj(factor) * (1 / power(factor));
    }
}

namespace {

/// What a level of `axis` adds to its user's entry of t.
std::complex<float> axis_direction(const factored_channel& channel, int vector, int axis)
{
    const std::complex<float>* const gains = channel.gains(vector);
    const std::complex<float> gain =
        (gains != nullptr ? gains[axis / 2] : 1.0F) * channel.axes().unit[axis];
    return axis % 2 == 0 ? gain : std::complex<float>(-gain.imag(), gain.real());
}

} // namespace

void vector_view::load_unknowns(gaussian_posterior& posterior, bool current)
{
    if (current)
        return;
    const kernels::matrix<float>* gram = &d_channel->equations().gram;
    if (!d_circular) {
        sample* const directions = complex_row(d_rows, row_factors);
        for (int i = 0; i < d_size; ++i)
            directions[i] = axis_direction(*d_channel, d_vector, d_first_axis[i]);
        d_real_gram.resize(d_size, 2 * d_size);
        for (int i = 0; i < d_size; ++i) {
            const sample* const row = complex_row(*gram, d_first_axis[i] / 2);
            for (int j = 0; j < d_size; ++j)
                complex_row(d_real_gram, i)[j] =
                    times(std::conj(directions[i]), times(row[d_first_axis[j] / 2], directions[j]))
                        .real();
        }
        gram = &d_real_gram;
    }
    posterior.load(complex_row(*gram, 0), d_size, gram->stride() / 2);
}

vector_view::sample* vector_view::match_unknowns(gaussian_posterior& posterior)
{
    const sample* const given = complex_row(d_channel->equations().matched, d_vector);
    sample* const matched = complex_row(posterior.new_vectors(1), 0);
    for (int i = 0; i < d_size; ++i) {
        const int axis = d_first_axis[i];
        matched[i] = d_circular ? given[i]
                                : times(std::conj(axis_direction(*d_channel, d_vector, axis)),
                                        given[axis / 2])
                                      .real();
    }
    return matched;
}

gaussian_posterior& vector_view::posterior()
{
    set_scales();
    if (d_circular && !d_has_prior)
        return d_channel->posterior();
    if (!stale(posterior_part))
        return d_own;
    load_unknowns(d_own, !stale(own_gram_part));
    sample* const matched = match_unknowns(d_own);
    if (d_has_prior)
        apply_prior(matched);
    else
        for (int i = 0; i < d_size; ++i)
            d_diagonal[i] = d_axes.inverse_energy[d_first_axis[i]] / 2;
    d_own.assume(d_channel->noise_var(), d_diagonal.data());
    return d_own;
}

/// Sets the Gaussian prior that has the mean and variance of the given one.
void vector_view::apply_prior(sample* matched)
{
    const float noise_var = d_channel->noise_var();
    for (int i = 0; i < d_size; ++i) {
        const int axis = d_first_axis[i];
        const int second = d_circular ? axis + 1 : axis;
        const sample factor = complex_row(d_rows, scale)[i];
        const float strength = complex_row(d_own.loaded().gram, i)[i].real() / noise_var;
        const float least =
            sure_interference / std::max(strength, sure_interference / sure_variance);
        d_diagonal[i] =
            1 /
            std::max(least, power(factor) * (d_priors.variance(axis) + d_priors.variance(second)));
        const sample mean(d_priors.mean(axis), d_circular ? d_priors.mean(second) : 0.0F);
        matched[i] += times(mean, factor) * (d_diagonal[i] * noise_var);
    }
}

void vector_view::to_levels(const float* row, float* levels) const
{
    const auto* const unknowns = reinterpret_cast<const sample*>(row);
    if (d_circular)
        std::transform(unknowns,
                       unknowns + d_size,
                       complex_row(d_rows, inverse_scale),
                       reinterpret_cast<sample*>(levels),
                       times);
    else
        for (int i = 0; i < d_size; ++i)
            levels[d_first_axis[i]] = unknowns[i].real();
}

void vector_view::expand(const kernels::matrix<float>& source,
                         kernels::expansion kind,
                         const float* by_column,
                         kernels::matrix<float>& out) const
{
    out.resize(d_axes.count, d_axes.count);
    if (d_circular) {
        kernels::expand(source, kind, d_rows[row_factors], by_column, out);
        return;
    }
    out.fill(0);
    for (int i = 0; i < d_size; ++i)
        for (int j = 0; j < d_size; ++j)
            out[d_first_axis[i]][d_first_axis[j]] =
                complex_row(d_rows, row_factors)[i].real() * complex_row(source, i)[j].real();
}

const float* vector_view::mean()
{
    if (stale(mean_part)) {
        gaussian_posterior& source = posterior();
        to_levels(source.solved().means[&source == &d_own ? 0 : d_vector], d_rows[mean_row]);
    }
    return d_rows[mean_row];
}

const kernels::search_tree& vector_view::tree()
{
    if (stale(tree_part))
        build_tree(posterior().ordered(risk()));
    return d_tree;
}

void vector_view::build_tree(const equations& system)
{
    const int parts = d_circular ? 2 : 1;
    d_tree.depth = parts * d_size;
    d_tree.most_levels = d_axes.most_levels;
    d_tree.paired = d_circular;
    d_tree.axis.resize(d_tree.depth);
    for (auto* values :
         { &d_tree.top, &d_tree.inverse_variance, &d_tree.inverse_energy, &d_tree.unbias })
        values->resize(d_tree.depth);
    d_tree.costs = d_has_prior ? &d_costs : nullptr;
    d_costs.resize(d_axes.count, max_levels);
    for (int k = 0; k < d_size; ++k) {
        const int i = system.order[k];
        const float stretch = 2 * power(complex_row(d_rows, scale)[i]);
        const float inverse_variance = stretch / system.variance[k];
        const float inverse_energy = stretch * system.inverse_prior(i);
        const float unbias = 1 / std::max(1e-4F, 1 - system.variance[k] * system.inverse_prior(i));
        complex_row(d_rows, row_factors)[k] = complex_row(d_rows, scale)[i];
        complex_row(d_rows, column_factors)[k] = complex_row(d_rows, inverse_scale)[i];
        for (int depth = parts * k, axis = d_first_axis[i]; depth < parts * (k + 1);
             ++depth, ++axis) {
            d_tree.axis[depth] = axis;
            // The levels of an unheard user all tie, and would crowd out the real alternatives.
            d_tree.top[depth] = d_heard[axis / 2] != 0 ? d_axes.top[axis] : 0.0F;
            d_tree.inverse_variance[depth] = inverse_variance;
            d_tree.inverse_energy[depth] = d_rows[dropped_prior][axis] = inverse_energy;
            d_tree.unbias[depth] = unbias;
            for (int position = 0; d_has_prior && position <= static_cast<int>(d_axes.top[axis]);
                 ++position) {
                const float offset =
                    static_cast<float>(2 * position) - d_axes.top[axis] - d_priors.mean(axis);
                d_costs[axis][position] =
                    d_priors.costs(axis)[position] - offset * offset * inverse_energy;
            }
        }
    }

    kernels::matrix<float>& feedback = d_tree.feedback;
    feedback.resize(d_tree.depth, d_tree.depth);
    if (!d_circular) {
        for (int k = 0; k < d_size; ++k)
            for (int later = 0; later < d_size; ++later)
                feedback[k][later] =
                    later > k ? complex_row(system.slopes, k)[system.order[later]].real() : 0.0F;
        return;
    }
    if (stale(by_depth_part)) {
        d_by_depth.resize(d_size, 2 * d_size); // its lower triangle stays zero
        for (int k = 0; k < d_size; ++k) {
            const sample* const slopes = complex_row(system.slopes, k);
            sample* const row = complex_row(d_by_depth, k);
            for (int later = k + 1; later < d_size; ++later)
                row[later] = slopes[system.order[later]];
        }
    }
    expand(d_by_depth, kernels::expansion::upper, d_rows[column_factors], feedback);
}

void vector_view::score(const kernels::matrix<float>& points, kernels::scored_points& result)
{
    tree();
    if (stale(precision_part)) {
        const equations& system = posterior().loaded();
        for (int i = 0; i < d_size; ++i) {
            complex_row(d_rows, row_factors)[i] = 2 * system.weight * complex_row(d_rows, scale)[i];
            complex_row(d_rows, column_factors)[i] = std::conj(complex_row(d_rows, scale)[i]);
        }
        expand(system.gram, kernels::expansion::conjugated, d_rows[column_factors], d_precision);
        for (int axis = 0; axis < d_axes.count; ++axis)
            d_precision[axis][axis] += d_rows[dropped_prior][axis];
    }
    kernels::slice_and_score(
        d_axes, d_precision, mean(), d_rows[d_has_prior ? zeros : dropped_prior], points, result);
    for (int row = 0; d_has_prior && row < points.rows(); ++row)
        for (const int axis : d_tree.axis) {
            const float position = std::max(0.0F, result.levels[row][axis] + d_axes.top[axis]) / 2;
            result.metrics[row] += d_costs[axis][static_cast<int>(position)];
        }
}

void vector_view::estimate(float* estimates, float* precisions)
{
    const float* const biased = mean();
    const equations& system = posterior().solved();
    std::fill_n(estimates, d_axes.count, 0.0F);
    std::fill_n(precisions, d_axes.count, 0.0F);
    for (int i = 0; i < d_size; ++i) {
        const float variance = complex_row(system.covariance, i)[i].real();
        const float bias = std::max(1e-6F, 1 - variance * system.inverse_prior(i));
        const float precision = 2 * power(complex_row(d_rows, scale)[i]) * bias / variance;
        const float gain = 1 / bias;
        for (int axis = d_first_axis[i]; axis <= d_first_axis[i] + (d_circular ? 1 : 0); ++axis) {
            const float expected = d_has_prior ? d_priors.mean(axis) : 0.0F;
            estimates[axis] = expected + (biased[axis] - expected) * gain;
            precisions[axis] = d_heard[axis / 2] != 0 ? precision : 0.0F;
        }
    }
}

bool vector_view::smooth(double noise_factor,
                         float variance,
                         float* base,
                         kernels::matrix<float>& pull,
                         kernels::matrix<float>& root)
{
    set_scales();
    load_unknowns(d_smoothed, !stale(smoothed_gram_part));
    match_unknowns(d_smoothed);
    // The gains' magnitudes are left out, so that all vectors share the factorisation.
    for (int i = 0; i < d_size; ++i) {
        const float unit = d_circular ? d_axes.user_unit(i) : 1.0F;
        d_diagonal[i] = 1 / (2 * variance * unit * unit);
    }
    d_smoothed.assume(noise_factor * d_channel->noise_var(), d_diagonal.data());
    const equations& system = d_smoothed.ordered(risk());
    to_levels(system.means[0], base);
    if (!stale(smoothed_part))
        return false;
    sample* const factors = complex_row(d_rows, row_factors);
    for (int i = 0; i < d_size; ++i)
        factors[i] = d_diagonal[i] * complex_row(d_rows, scale)[i];
    expand(system.covariance, kernels::expansion::conjugated, d_rows[inverse_scale], pull);
    for (int k = 0; k < d_size; ++k)
        factors[k] = std::sqrt(system.variance[k] / 2);
    expand(system.slopes, kernels::expansion::plain, d_rows[inverse_scale], root);
    return true;
}

} // namespace gr::langevin
