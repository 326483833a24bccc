// SPDX-License-Identifier: GPL-3.0-or-later
#include "linalg/factored_channel.h"

#include "kernels/seeds.h"

#include <algorithm>
#include <functional>
#include <utility>

namespace gr::langevin {

factored_channel::factored_channel(const kernels::axes& axes)
    : d_axes(axes), d_risk(1, axes.count), d_scratch(2, axes.count), d_product(1, axes.count)
{
    d_risk.fill(1);
    for (int axis = 0; axis < axes.count; ++axis)
        d_risk[0][axis] = 1 / (axes.user_unit(axis / 2) * axes.user_unit(axis / 2));
}

void factored_channel::load(const frame& input,
                            int num_antennas,
                            int index,
                            std::uint64_t seed,
                            int most,
                            const std::uint8_t* skipped)
{
    ++d_revision;
    if (!d_samples)
        d_samples.emplace(num_antennas, num_users());
    d_samples->load(input, index, seed, most, skipped);
    d_batch = &*d_samples;
    d_seed = d_batch->channel_seed();
    d_vectors.clear();
    for (int v = 0; v < d_batch->num_vectors(); ++v)
        d_vectors.push_back(
            { vector_position(input, index, d_batch->symbol(v)), d_batch->symbol(v), nullptr });
    if (d_vectors.empty())
        return;
    d_power_scale = d_batch->power_scale();
    d_signal_power = d_batch->signal_power();
    d_posterior.load(*d_batch);
}

void factored_channel::reset(const sample* gram, std::uint64_t seed)
{
    ++d_revision;
    d_batch = nullptr;
    d_seed = seed;
    d_power_scale = 1;
    d_signal_power = 0;
    for (std::ptrdiff_t u = 0; u < num_users(); ++u)
        d_signal_power += gram[u * (num_users() + 1)].real();
    d_signal_power /= static_cast<float>(num_users());
    d_vectors.clear();
}

void factored_channel::load(const sample* gram,
                            const sample* matched,
                            std::int64_t position,
                            std::uint64_t seed)
{
    reset(gram, seed);
    if (position < 0 || !(d_signal_power > 0))
        return;
    d_vectors.push_back({ position, 0, nullptr });
    d_posterior.load(gram, num_users(), num_users());
    copy_rows(matched, num_users(), num_users(), d_posterior.new_vectors(1));
    set_noise_var(1);
}

void factored_channel::load(const prepared_systems& input,
                            std::int64_t block,
                            std::int64_t first,
                            std::int64_t last,
                            std::uint64_t seed)
{
    const systems& given = input.source();
    const int users = num_users();
    const sample* const gram = given.gram.data() + block * users * users;
    reset(gram, seed);
    for (std::int64_t v = first; d_signal_power > 0 && v < last; ++v)
        if (given.positions[v] >= 0)
            d_vectors.push_back(
                { given.positions[v], v, given.gains.empty() ? nullptr : &given.gains[v * users] });
    if (d_vectors.empty())
        return;

    const auto copy_vectors = [&](const sample* all, kernels::matrix<float>& rows) {
        if (num_vectors() == last - first) {
            copy_rows(all + first * users, users, users, rows);
            return;
        }
        rows.fill(0);
        for (int v = 0; v < num_vectors(); ++v)
            std::copy_n(all + d_vectors[v].number * users, users, complex_row(rows, v));
    };
    d_posterior.load(gram, users, users);
    copy_vectors(given.matched.data(), d_posterior.new_vectors(num_vectors()));
    set_noise_var(1);
    if (auto* means = d_noise_var == 1 ? d_posterior.adopt(input.covariance(block)) : nullptr)
        copy_vectors(input.mean(0), *means);
}

void factored_channel::set_noise_var(double noise_var)
{
    ++d_revision;
    d_noise_var = static_cast<float>(std::clamp(
        noise_var * d_power_scale, least_noise * d_signal_power, most_noise * d_signal_power));
    d_posterior.assume(d_noise_var);
}

void factored_channel::whiten(const float* distortion, gaussian_posterior& space)
{
    ++d_revision;
    d_batch = nullptr;
    d_posterior.whiten(distortion, space);
}

void factored_channel::absorb_gains()
{
    ++d_revision;
    const int users = num_users();
    const sample* const gains = std::exchange(d_vectors[0].gains, nullptr);
    d_scratch.resize(users + 1, d_axes.count);
    for (int i = 0; i < users; ++i) {
        const sample left = std::conj(gains[i]);
        for (int j = 0; j < users; ++j)
            complex_row(d_scratch, i)[j] =
                times(times(left, gains[j]), complex_row(equations().gram, i)[j]);
        complex_row(d_scratch, users)[i] = times(left, complex_row(equations().matched, 0)[i]);
    }
    d_posterior.load(complex_row(d_scratch, 0), users, d_scratch.stride() / 2);
    copy_rows(complex_row(d_scratch, users), users, users, d_posterior.new_vectors(1));
    d_batch = nullptr;
}

std::uint64_t factored_channel::seed(int vector) const
{
    return kernels::derive_seed(d_seed, d_vectors[vector].number);
}

const channel_batch& factored_channel::batch()
{
    if (d_batch != nullptr)
        return *d_batch;
    const int users = num_users();
    std::vector<sample> square(static_cast<std::size_t>(users + num_vectors()) * users);
    sample* const vectors = square.data() + std::ptrdiff_t{ users } * users;
    copy_rows(equations().gram, users, users, square.data());
    copy_rows(equations().matched, num_vectors(), users, vectors);
    square_system(square.data(), vectors, users, num_vectors(), square.data(), vectors);
    if (!d_root)
        d_root.emplace(users, users);
    d_root->assign(square.data(), vectors, num_vectors(), seed(0));
    d_batch = &*d_root;
    return *d_batch;
}

float factored_channel::unexplained()
{
    const kernels::matrix<float>& covariance = mmse().covariance;
    float trace = 0;
    for (int u = 0; u < num_users(); ++u)
        trace += complex_row(covariance, u)[u].real();
    return trace;
}

const factored_channel::sample* factored_channel::sent(int vector, const float* levels)
{
    std::transform(
        levels, levels + d_axes.count, d_axes.unit.begin(), d_scratch[0], std::multiplies<>());
    sample* const points = complex_row(d_scratch, 0);
    if (const sample* const own = gains(vector))
        std::transform(points, points + num_users(), own, points, times);
    return points;
}

float factored_channel::fit(int vector, const float* levels)
{
    // With m the mean and d = t - m: d^H G d - 2 Re(d^H m) is the fit at t less that at m.
    const gaussian_posterior::equations& system = mmse();
    sent(vector, levels);
    const float* const mean = system.means[vector];
    float* const offset = d_scratch[1];
    std::transform(d_scratch[0], d_scratch[0] + d_axes.count, mean, offset, std::minus<>());
    kernels::apply(system.gram, num_users(), system.weight, offset, 0, d_product);
    const float* const pulled = d_product[0];
    float parts[2] = { unexplained(), 0 };
    for (int axis = 0; axis < d_axes.count; axis += 2)
        for (int part = 0; part < 2; ++part)
            parts[part] += offset[axis + part] * (pulled[axis + part] - 2 * mean[axis + part]);
    return std::max(0.0F, parts[0] + parts[1]);
}

double factored_channel::residual(int vector, const float* levels)
{
    const gaussian_posterior::equations& system = mmse();
    const channel_batch& samples = batch();
    if (levels == nullptr) {
        const float* const mean = system.means[vector];
        const float* const matched = system.matched[vector];
        double explained = 0;
        for (int axis = 0; axis < d_axes.count; ++axis)
            explained += mean[axis] * (matched[axis] + d_noise_var * mean[axis]);
        const double energy = samples.received_energy(vector);
        // This subtracts large numbers, and its error grows with the conditioning.
        if (energy - explained > 3e-5 * system.conditioning * energy)
            return energy - explained;
    }
    const sample* const points =
        levels != nullptr ? sent(vector, levels) : complex_row(system.means, vector);
    const sample* entry = samples.channel();
    double energy = 0;
    for (int antenna = 0; antenna < samples.num_antennas(); ++antenna) {
        sample miss = complex_row(samples.received(), vector)[antenna];
        for (int u = 0; u < num_users(); ++u)
            miss -= times(*entry++, points[u]);
        energy += miss.real() * miss.real() + miss.imag() * miss.imag();
    }
    return energy;
}

} // namespace gr::langevin
