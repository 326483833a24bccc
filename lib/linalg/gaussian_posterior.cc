// SPDX-License-Identifier: GPL-3.0-or-later
#include "linalg/gaussian_posterior.h"

#include "linalg/channel_batch.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

constexpr float float_conditioning_limit = 2000;
// Beyond this, the inverse of a Gram matrix that was rounded to float shows only the rounding.
constexpr float rounded_conditioning_limit = 1e7F;
constexpr double first_loading = 2e-7;
constexpr float least_distortion = 1e-12F;

template <typename From, typename To>
void convert(const kernels::matrix<From>& from, kernels::matrix<To>& to)
{
    to.resize(from.rows(), from.stride());
    std::transform(from[0], from[from.rows()], to[0], [](From x) { return static_cast<To>(x); });
}

} // namespace

void copy_rows(const std::complex<float>* from,
               int size,
               std::ptrdiff_t step,
               kernels::matrix<float>& to)
{
    const int stride = to.stride() / 2;
    if (step == size && stride == size) {
        std::copy_n(from, std::ptrdiff_t{ to.rows() } * size, complex_row(to, 0));
        return;
    }
    to.fill(0);
    for (int row = 0; row < to.rows(); ++row)
        std::copy_n(from + row * step, size, complex_row(to, row));
}

void copy_rows(const kernels::matrix<float>& from, int rows, int size, std::complex<float>* to)
{
    if (from.stride() == 2 * size) {
        std::copy_n(complex_row(from, 0), std::ptrdiff_t{ rows } * size, to);
        return;
    }
    for (int row = 0; row < rows; ++row)
        to = std::copy_n(complex_row(from, row), size, to);
}

void gaussian_posterior::load(const channel_batch& batch)
{
    d_batch = &batch;
    d_float.size = batch.num_users();
    kernels::form(reinterpret_cast<const float*>(batch.channel()),
                  batch.num_antennas(),
                  batch.received(),
                  d_float);
    invalidate();
}

void gaussian_posterior::load(const sample* gram, int size, std::ptrdiff_t step)
{
    d_float.size = size;
    d_float.gram.resize(size, 2 * size);
    copy_rows(gram, size, step, d_float.gram);
    new_vectors(0);
    invalidate();
}

kernels::matrix<float>& gaussian_posterior::new_vectors(int count)
{
    d_batch = nullptr;
    d_estimated = false;
    d_float.matched.resize(count, 2 * d_float.size);
    return d_float.matched;
}

void gaussian_posterior::assume(double noise_var, const float* inverse_prior)
{
    const int given = inverse_prior != nullptr ? d_float.size : 0;
    if (noise_var == d_noise_var &&
        std::equal(
            inverse_prior, inverse_prior + given, d_inverse_prior.begin(), d_inverse_prior.end()))
        return;
    d_noise_var = noise_var;
    d_inverse_prior.assign(inverse_prior, inverse_prior + given);
    d_float.weight = static_cast<float>(1 / noise_var);
    d_float.diagonal = given > 0 ? d_inverse_prior.data() : nullptr;
    invalidate();
}

kernels::matrix<float>* gaussian_posterior::adopt(const sample* covariance)
{
    const int size = d_float.size;
    d_float.covariance.resize(size, 2 * size);
    copy_rows(covariance, size, size, d_float.covariance);
    d_float.conditioning = kernels::conditioning_of(d_float);
    d_inverted = d_estimated = d_float.conditioning < float_conditioning_limit;
    d_in_double = d_ordered = false;
    d_float.means.resize(d_float.matched.rows(), 2 * size);
    return d_inverted ? &d_float.means : nullptr;
}

void gaussian_posterior::whiten(const float* distortion, gaussian_posterior& space)
{
    // (I + G D)^-1 = D^-1 (G + D^-1)^-1, so the columns of G and the matched outputs are solved
    // for under a prior of variance D.
    const int size = d_float.size;
    const int vectors = d_float.matched.rows();
    d_inverse_prior.resize(size);
    for (int i = 0; i < size; ++i)
        d_inverse_prior[i] = 1 / std::max(distortion[i], least_distortion);
    space.load(complex_row(d_float.gram, 0), size, d_float.gram.stride() / 2);
    space.assume(d_noise_var, d_inverse_prior.data());
    kernels::matrix<float>& sides = space.new_vectors(size + vectors);
    for (int j = 0; j < size; ++j)
        for (int i = 0; i < size; ++i)
            complex_row(sides, j)[i] = std::conj(complex_row(d_float.gram, j)[i]);
    std::copy(d_float.matched[0], d_float.matched[vectors], sides[size]);

    const kernels::matrix<float>& means = space.solved().means;
    for (float& factor : d_inverse_prior)
        factor *= static_cast<float>(d_noise_var);
    const auto filtered = [&](int row, int i) {
        return complex_row(means, row)[i] * d_inverse_prior[i];
    };
    for (int i = 0; i < size; ++i)
        for (int j = 0; j < size; ++j)
            complex_row(d_float.gram, i)[j] = 0.5F * (filtered(j, i) + std::conj(filtered(i, j)));
    for (int v = 0; v < vectors; ++v)
        for (int i = 0; i < size; ++i)
            complex_row(d_float.matched, v)[i] = filtered(size + v, i);
    d_inverse_prior.clear();
    d_float.diagonal = nullptr;
    d_batch = nullptr;
    invalidate();
}

const gaussian_posterior::equations& gaussian_posterior::solved()
{
    gaussian_posterior* const self = this;
    if (!d_estimated)
        solve(&self, 1);
    return d_float;
}

const gaussian_posterior::equations& gaussian_posterior::ordered(const float* risk)
{
    gaussian_posterior* const self = this;
    if (!d_estimated || !d_ordered)
        order(&self, 1, risk);
    return d_float;
}

void gaussian_posterior::solve(gaussian_posterior* const* posteriors, int count)
{
    equations* pending[kernels::most_together];
    int waiting = 0;
    for (int i = 0; i < count; ++i)
        if (!posteriors[i]->d_inverted)
            pending[waiting++] = &posteriors[i]->d_float;
    if (waiting > 0)
        kernels::invert(pending, waiting);
    for (int i = 0; i < count; ++i) {
        gaussian_posterior& each = *posteriors[i];
        if (!each.d_inverted) {
            each.d_in_double = !(each.d_float.conditioning < float_conditioning_limit);
            if (each.d_in_double)
                each.invert_in_double();
        }
        if (!each.d_estimated)
            each.estimate();
        each.d_inverted = each.d_estimated = true;
    }
}

void gaussian_posterior::order(gaussian_posterior* const* posteriors, int count, const float* risk)
{
    solve(posteriors, count);
    equations* pending[kernels::most_together];
    int waiting = 0;
    for (int i = 0; i < count; ++i) {
        gaussian_posterior& each = *posteriors[i];
        if (!each.d_ordered && each.d_in_double)
            each.order_in_double(risk);
        else if (!each.d_ordered)
            pending[waiting++] = &each.d_float;
        each.d_ordered = true;
    }
    if (waiting > 0)
        kernels::order(pending, waiting, risk);
}

void gaussian_posterior::invert_in_double()
{
    if (!d_wide)
        d_wide = std::make_unique<wide_space>();
    auto* const system = &d_wide->system;
    const int size = system->size = d_float.size;
    system->weight = 1 / d_noise_var;
    system->diagonal = d_float.diagonal;
    if (d_batch != nullptr) {
        const int entries = 2 * size * d_batch->num_antennas() + kernels::row_alignment;
        d_wide->channel.resize(1, entries);
        std::copy_n(
            reinterpret_cast<const float*>(d_batch->channel()), entries, d_wide->channel[0]);
        convert(d_batch->received(), d_wide->received);
        kernels::form(d_wide->channel[0], d_batch->num_antennas(), d_wide->received, *system);
    } else {
        convert(d_float.gram, system->gram);
    }
    kernels::invert(&system, 1);
    for (double loading = first_loading;
         d_batch == nullptr && loading < 1 && !(system->conditioning < rounded_conditioning_limit);
         loading *= 4) {
        for (int i = 0; i < size; ++i)
            system->gram[i][std::ptrdiff_t{ 2 } * i] *= 1 + loading;
        kernels::invert(&system, 1);
    }
    convert(system->covariance, d_float.covariance);
    d_float.conditioning = system->conditioning;
}

void gaussian_posterior::estimate()
{
    const auto fill_means = [](auto& system) {
        system.means.resize(system.matched.rows(), 2 * system.size);
        kernels::apply(system.covariance,
                       system.size,
                       system.weight,
                       system.matched[0],
                       system.matched.stride(),
                       system.means);
    };
    if (!d_in_double) {
        fill_means(d_float);
        return;
    }
    if (d_batch == nullptr)
        convert(d_float.matched, d_wide->system.matched);
    fill_means(d_wide->system);
    convert(d_wide->system.means, d_float.means);
}

void gaussian_posterior::order_in_double(const float* risk)
{
    auto* const system = &d_wide->system;
    kernels::matrix<double>& widened = d_wide->channel;
    widened.resize(1, 2 * system->size);
    std::copy_n(risk, widened.stride(), widened[0]);
    kernels::order(&system, 1, widened[0]);
    d_float.order = system->order;
    d_float.variance.assign(system->variance.begin(), system->variance.end());
    convert(system->slopes, d_float.slopes);
}

} // namespace gr::langevin
