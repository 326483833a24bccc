// SPDX-License-Identifier: GPL-3.0-or-later
#include "linalg/gaussian_posterior.h"

#include <Eigen/Core>

namespace gr::langevin {
namespace {

constexpr float float_conditioning_limit = 2000;

template <typename T>
Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>> row(const T* first, int count)
{
    return { first, count };
}

} // namespace

void gaussian_posterior::load(const channel_batch& batch, const kernels::axes& axes)
{
    d_batch = &batch;
    d_model = { reinterpret_cast<const float*>(batch.channel()),
                &batch.received(),
                axes.unit.data(),
                batch.num_antennas(),
                axes.count,
                batch.num_vectors() };
    d_needs_double = false;
    kernels::form(d_model, d_float);
}

void gaussian_posterior::solve(double noise_var,
                               const float* inverse_prior,
                               kernels::gaussian& result)
{
    if (!d_needs_double) {
        kernels::solve(d_float, noise_var / 2, inverse_prior, result);
        if (result.conditioning < float_conditioning_limit)
            return;
        d_needs_double = true;
        kernels::form(d_model, d_double);
    }
    kernels::solve(d_double, noise_var / 2, inverse_prior, result);
}

void gaussian_posterior::order(const kernels::gaussian& solved, kernels::decision_chain& chain)
{
    if (d_needs_double)
        kernels::order(d_double, solved, chain);
    else
        kernels::order(d_float, solved, chain);
}

double gaussian_posterior::residual(const kernels::gaussian& solved,
                                    double noise_var,
                                    const float* inverse_prior,
                                    int vector) const
{
    const int count = d_model.count;
    const auto mean = row(solved.means[vector], count);
    const float fitted = (mean * row(d_float.matched[vector], count)).sum();
    const float shrunk = (mean.square() * row(inverse_prior, count)).sum();
    const double energy = d_batch->received_energy(vector);
    const double shortcut = energy - fitted - noise_var / 2 * shrunk;
    // The shortcut subtracts large numbers, and its error grows with the conditioning.
    if (shortcut > 3e-5 * solved.conditioning * energy)
        return shortcut;

    const Eigen::VectorXf amplitudes = mean * row(d_model.unit, count);
    const auto complex_row = [](const float* first, int size) {
        return Eigen::Map<const Eigen::VectorXcf>(
            reinterpret_cast<const std::complex<float>*>(first), size);
    };
    const Eigen::Map<const Eigen::MatrixXcf> transposed(
        d_batch->channel(), count / 2, d_model.antennas);
    return (complex_row(d_batch->received()[vector], d_model.antennas) -
            transposed.transpose().lazyProduct(complex_row(amplitudes.data(), count / 2)))
        .squaredNorm();
}

} // namespace gr::langevin
