// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/pilots/delay_model.h"

#include "linalg/dense.h"

#include <Eigen/Eigenvalues>

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

using complex = std::complex<double>;

/// A band resolves about this many delays.
constexpr double delays_per_band = 32;
/// Dimensions in which a path has less than this share of its energy hold only noise.
constexpr double negligible_share = 1e-6;
constexpr int fewest_rough_dimensions = 4;
constexpr int most_rough_dimensions = 32;
constexpr int max_paths = 48;
/// Delays that a comb would confuse stay this far apart, as a share of its range.
constexpr double comb_reach = 0.6;

/// Bounded, so that it needs no heap.
using path_matrix = Eigen::Matrix<complex, Eigen::Dynamic, Eigen::Dynamic, 0, max_paths, max_paths>;

/// The factor on a singular value that minimises the squared error (Gavish and Donoho, 2017).
/// `power` is its square in units of the noise; `aspect` is columns over rows.
double shrinkage(double power, double aspect)
{
    const double edge = 1 + std::sqrt(aspect);
    const double centred = power - aspect - 1;
    return power > edge * edge ? std::sqrt(std::max(0.0, centred * centred - 4 * aspect)) / power
                               : 0;
}

/// out += factor * values, without the checks for NaN of std::complex.
void add_multiple(const complex* values, complex factor, int count, complex* out)
{
    for (int i = 0; i < count; ++i)
        out[i] += complex(factor.real() * values[i].real() - factor.imag() * values[i].imag(),
                          factor.real() * values[i].imag() + factor.imag() * values[i].real());
}

/// Makes function `index` orthonormal to the earlier ones. Neighbouring delays are so alike that
/// rounding defeats a single pass of Gram-Schmidt. False if nothing of it is left.
bool orthonormalise(complex* functions, std::size_t index, int tones, const float* weights)
{
    complex* const function = functions + index * tones;
    const auto overlap = [&](const complex* other) {
        complex sum;
        for (int k = 0; k < tones; ++k)
            sum += function[k] * std::conj(other[k]) * static_cast<double>(weights[k]);
        return sum;
    };
    const double before = overlap(function).real();
    for (const complex* earlier = functions; earlier != function; earlier += tones)
        add_multiple(earlier, -overlap(earlier), tones, function);
    const double after = overlap(function).real();
    std::for_each(function, function + tones, [scale = 1 / std::sqrt(after)](complex& value) {
        value *= scale;
    });
    return after > 1e-4 * before;
}

} // namespace

struct delay_model::workspace::impl {
    views::store matches; ///< R x delays, of each delay's part outside the picked ones
    views::store values;  ///< R x picked
    views::store small;
    std::vector<float> energies;
    std::vector<double> norms;
    std::vector<complex> overlaps;  ///< [picked][delay]
    std::vector<complex> functions; ///< [picked][tone], orthonormal
    std::vector<complex> mode;
    double strongest = 0;
    path_matrix covariance;
    Eigen::SelfAdjointEigenSolver<path_matrix> solver;
};

delay_model::workspace::workspace() : d_impl(std::make_unique<impl>()) {}
delay_model::workspace::~workspace() = default;
delay_model::workspace::workspace(workspace&&) noexcept = default;

void delay_filter::apply(views::const_view estimate, views::view channel, views::store& work) const
{
    for (const band& part : bands) {
        const int tones = part.analysis.rows;
        work.shape(estimate.rows, part.analysis.columns);
        views::multiply(estimate.some_columns(part.first_tone, tones), part.analysis, work);
        views::multiply_adjoint(work, part.synthesis, channel.some_columns(part.first_tone, tones));
    }
}

double delay_filter::energy_along(views::const_view values, views::store& work) const
{
    double sum = 0;
    for (const band& part : bands) {
        work.shape(values.rows, part.analysis.columns);
        views::multiply(
            values.some_columns(part.first_tone, part.analysis.rows), part.analysis, work);
        sum += views::energy(work);
    }
    return sum;
}

delay_model::delay_model(const frame_shape& shape, std::vector<float> weights)
    : d_weights(std::move(weights))
{
    const int tones = static_cast<int>(d_weights.size());
    std::vector<int> measured;
    for (int k = 0; k < tones; ++k)
        if (d_weights[k] > 0) {
            measured.push_back(k);
            d_noise_gain += 1 / d_weights[k];
        }
    d_measured = static_cast<int>(measured.size());
    d_noise_gain /= d_measured;

    // Filters ring a little before the window, and echoes may outlast the prefix.
    const double size = shape.fft_size;
    double earliest = -size / 32;
    double latest = std::max<double>(shape.guard_len(), size / 16) + size / 16;
    const double squeeze = comb_reach * size * d_measured / tones / (latest - earliest);
    if (squeeze < 1) {
        const double span = squeeze * (latest - earliest);
        earliest = -span / 6;
        latest = earliest + span;
    }
    const int bands =
        static_cast<int>(std::ceil(tones * (latest - earliest) / size / delays_per_band));
    const auto border = [&](int index) {
        const int next = index * d_measured / bands;
        if (index == 0 || index == bands)
            return index == 0 ? 0 : tones;
        return (measured[next - 1] + measured[next] + 1) / 2;
    };
    for (int index = 0; index < bands; ++index)
        add_band(shape, border(index), border(index + 1) - border(index), earliest, latest);
}

void delay_model::add_band(
    const frame_shape& shape, int first, int tones, double earliest, double latest)
{
    // About half the resolution; a power of two, so that whole delays are on the grid.
    const double size = shape.fft_size;
    const int width = shape.tones[first + tones - 1].frequency - shape.tones[first].frequency;
    const double step = std::exp2(std::floor(std::log2(0.7 * size / width)));
    const double first_step = std::floor(earliest / step);
    const int delays = static_cast<int>(std::ceil(latest / step) - first_step) + 1;

    band& part = d_bands.emplace_back();
    part.first_tone = first;
    part.matched.shape(tones, delays);
    std::vector<int> measured;
    for (int k = 0; k < tones; ++k)
        if (d_weights[first + k] > 0)
            measured.push_back(k);
    const int count = static_cast<int>(measured.size());
    dense::matrix weighted(count, delays);
    for (int delay = 0; delay < delays; ++delay) {
        for (int k = 0; k < tones; ++k) {
            const double turns =
                shape.tones[first + k].frequency * (first_step + delay) * step / size;
            part.responses.push_back(std::polar(1.0, -two_pi * turns));
            part.matched(k, delay) =
                d_weights[first + k] * sample(std::conj(part.responses.back()));
        }
        for (int i = 0; i < count; ++i)
            weighted(i, delay) = std::sqrt(1.0 * d_weights[first + measured[i]]) *
                                 std::conj(part.responses[delay * tones + measured[i]]);
    }
    const dense::matrix overlaps = dense::adjoint_product(weighted, weighted);
    part.overlaps.assign(overlaps.data(), overlaps.data() + overlaps.size());

    const auto spread = dense::decompose_hermitian(dense::product_adjoint(weighted, weighted));
    const auto reached = (spread.values.array() > negligible_share * overlaps(0, 0).real()).count();
    part.most_paths = std::min({ static_cast<int>(reached), 3 * count / 4, max_paths });
    const int rough = std::min(
        std::max(count - static_cast<int>(reached), std::min(fewest_rough_dimensions, count / 4)),
        most_rough_dimensions);
    views::set_zero(part.rough.shape(tones, rough));
    for (int dimension = 0; dimension < rough; ++dimension)
        for (int i = 0; i < count; ++i)
            part.rough(measured[i], dimension) =
                std::sqrt(d_weights[first + measured[i]]) * sample(spread.vectors(i, dimension));
    d_rough_size += rough;
}

void delay_model::measure_noise(views::const_view estimate, float* variances, workspace& work) const
{
    const views::view parts = work.d_impl->matches.shape(estimate.rows, d_rough_size);
    int first = 0;
    for (const band& part : d_bands) {
        views::multiply(estimate.some_columns(part.first_tone, part.rough.rows),
                        part.rough,
                        parts.some_columns(first, part.rough.columns));
        first += part.rough.columns;
    }
    views::row_energies(parts, variances);
    std::for_each(variances, variances + estimate.rows, [&](float& value) {
        value /= static_cast<float>(d_rough_size);
    });
}

/// Picks delays one at a time, by the energy that each adds (orthogonal least squares).
int delay_model::pick_paths(const band& part, double threshold, workspace::impl& work) const
{
    const int tones = part.matched.rows;
    const int delays = part.matched.columns;
    const double whole = part.overlaps[0].real();
    work.norms.assign(delays, whole);
    work.energies.resize(delays);
    work.overlaps.resize(static_cast<std::size_t>(part.most_paths) * delays);
    work.functions.resize(static_cast<std::size_t>(part.most_paths) * tones);
    for (int count = 0; count < part.most_paths; ++count) {
        views::column_energies(work.matches, work.energies.data());
        int best = -1;
        double most = threshold;
        for (int delay = 0; delay < delays; ++delay)
            if (work.norms[delay] > 1e-6 * whole &&
                work.energies[delay] > most * work.norms[delay]) {
                most = work.energies[delay] / work.norms[delay];
                best = delay;
            }
        if (best < 0 || !std::isfinite(most))
            return count;
        work.strongest = std::max(work.strongest, most);

        complex* const overlaps = &work.overlaps[static_cast<std::size_t>(count) * delays];
        complex* const function = &work.functions[static_cast<std::size_t>(count) * tones];
        std::copy_n(&part.overlaps[static_cast<std::size_t>(best) * delays], delays, overlaps);
        std::copy_n(&part.responses[static_cast<std::size_t>(best) * tones], tones, function);
        for (std::size_t earlier = 0; earlier < static_cast<std::size_t>(count); ++earlier) {
            const complex share = work.overlaps[earlier * delays + best];
            add_multiple(&work.overlaps[earlier * delays], -std::conj(share), delays, overlaps);
            add_multiple(&work.functions[earlier * tones], -share, tones, function);
        }
        const double scale = 1 / std::sqrt(work.norms[best]);
        if (!orthonormalise(work.functions.data(), count, tones, &d_weights[part.first_tone]))
            return count;
        work.small.shape(delays, 1);
        for (int delay = 0; delay < delays; ++delay) {
            overlaps[delay] *= scale;
            work.norms[delay] -= std::norm(overlaps[delay]);
            work.small(delay, 0) = sample(overlaps[delay]);
        }
        const views::view value = work.values.shape(work.matches.rows, 1);
        views::set_zero(value);
        views::add_scaled(work.matches.some_columns(best, 1), static_cast<float>(scale), value);
        views::subtract_product_adjoint(value, work.small, work.matches);
    }
    return part.most_paths;
}

void delay_model::fit(views::const_view estimate,
                      double noise_var,
                      double antennas,
                      delay_filter& filter,
                      workspace& space) const
{
    workspace::impl& work = *space.d_impl;
    const double chance = noise_var * antennas;
    filter.bands.resize(d_bands.size());
    filter.paths = 0;
    filter.error = work.strongest = 0;
    for (std::size_t index = 0; index < d_bands.size(); ++index) {
        const band& part = d_bands[index];
        delay_filter::band& out = filter.bands[index];
        const int tones = part.matched.rows;
        views::multiply(estimate.some_columns(part.first_tone, tones),
                        part.matched,
                        work.matches.shape(estimate.rows, part.matched.columns));
        const int picked = pick_paths(part, chance * (1 + 3 / std::sqrt(antennas)), work);

        // Several neighbouring delays may stand for one path, so keep only the strong modes.
        int kept = 0;
        const double aspect = picked / antennas;
        if (picked > 0) {
            work.small.shape(tones, picked);
            for (int i = 0; i < picked; ++i)
                for (int k = 0; k < tones; ++k)
                    work.small(k, i) = d_weights[part.first_tone + k] *
                                       sample(std::conj(work.functions[i * tones + k]));
            const views::view values = work.values.shape(estimate.rows, picked);
            views::multiply(estimate.some_columns(part.first_tone, tones), work.small, values);
            views::adjoint(values, work.matches.shape(picked, values.rows));
            views::multiply(work.matches, values, work.small.shape(picked, picked));
            work.covariance = Eigen::Map<const Eigen::MatrixXcf>(work.small.data(), picked, picked)
                                  .cast<complex>() /
                              chance;
            work.solver.compute(work.covariance);
            while (kept < picked &&
                   shrinkage(work.solver.eigenvalues()(picked - 1 - kept), aspect) > 0)
                ++kept;
        }
        out.first_tone = part.first_tone;
        out.analysis.shape(tones, kept);
        out.synthesis.shape(tones, kept);
        filter.paths += kept;
        for (int path = 0; path < kept; ++path) {
            const int mode = picked - 1 - path;
            const auto factor =
                static_cast<float>(shrinkage(work.solver.eigenvalues()(mode), aspect));
            work.mode.assign(tones, 0);
            for (int i = 0; i < picked; ++i)
                add_multiple(&work.functions[static_cast<std::size_t>(i) * tones],
                             std::conj(work.solver.eigenvectors()(i, mode)),
                             tones,
                             work.mode.data());
            for (int k = 0; k < tones; ++k) {
                const sample value(std::conj(work.mode[k]));
                out.analysis(k, path) = d_weights[part.first_tone + k] * value;
                out.synthesis(k, path) = factor * value;
                filter.error += factor * std::norm(value);
            }
        }
    }
    filter.error /= static_cast<double>(d_weights.size());
    filter.strongest = work.strongest / chance;
}

} // namespace gr::langevin
