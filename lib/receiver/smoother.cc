// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/smoother.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {

namespace {

using dense::matrix;

/// A band resolves about this many delays.
constexpr double delays_per_band = 32;
/// Dimensions in which a path has less than this share of its energy are left out.
constexpr double negligible_share = 1e-6;

/// An orthonormal basis for the delays that stand out of `covariance`, picked one at a time by
/// the energy that each adds (orthogonal least squares).
matrix pick_paths(const matrix& covariance, const matrix& paths, double threshold)
{
    // Both are of each path's part outside the span of those picked so far.
    const matrix rows = paths.adjoint();
    Eigen::ArrayXd norms = rows.rowwise().squaredNorm();
    Eigen::ArrayXd energies =
        dense::product(rows, covariance).cwiseProduct(rows.conjugate()).real().rowwise().sum();
    const double least_norm = 1e-7 * norms(0);

    matrix outside = matrix::Identity(paths.rows(), paths.rows());
    matrix picked(paths.rows(), paths.rows());
    Eigen::Index count = 0;
    for (; count < picked.cols(); ++count) {
        Eigen::Index best = 0;
        if (!((norms > least_norm).select(energies / norms, 0).maxCoeff(&best) > threshold))
            break;
        const matrix pick = dense::product(outside, paths.col(best)).normalized();
        const matrix pull = dense::product(outside, dense::product(covariance, pick));
        const Eigen::ArrayXcd overlaps = dense::product(rows, pick);
        const Eigen::ArrayXcd pulls = dense::product(rows, pull);
        norms -= overlaps.abs2();
        energies += pick.col(0).dot(pull.col(0)).real() * overlaps.abs2() -
                    2 * (overlaps.conjugate() * pulls).real();
        outside -= dense::product_adjoint(pick, pick);
        picked.col(count) = pick;
    }
    return picked.leftCols(count);
}

/// The factor on a singular value that minimises the squared error (Gavish and Donoho, 2017).
/// `power` is its square in units of the noise; `aspect` is columns over rows.
double shrinkage(double power, double aspect)
{
    const double edge = 1 + std::sqrt(aspect);
    const double centred = power - aspect - 1;
    return power > edge * edge ? std::sqrt(std::max(0.0, centred * centred - 4 * aspect)) / power
                               : 0;
}

} // namespace

smoother::smoother(const frame_shape& shape)
    : d_shape(shape), d_tones(static_cast<int>(shape.tones.size()))
{
    // Filters ring a little before the window, and echoes may outlast the prefix.
    const double size = shape.fft_size;
    const double earliest = -size / 32;
    const double latest = std::max<double>(shape.guard_len(), size / 16) + size / 16;
    const int bands =
        static_cast<int>(std::ceil(d_tones * (latest - earliest) / size / delays_per_band));

    for (int index = 0; index < bands; ++index) {
        const int first = index * d_tones / bands;
        const int tones = (index + 1) * d_tones / bands - first;
        // About half the resolution; a power of two, so that whole delays are on the grid.
        const int width = shape.tones[first + tones - 1].frequency - shape.tones[first].frequency;
        const double step = std::exp2(std::floor(std::log2(0.7 * size / width)));
        const double first_step = std::floor(earliest / step);
        matrix paths(tones, static_cast<int>(std::ceil(latest / step) - first_step) + 1);
        for (int path = 0; path < paths.cols(); ++path) {
            for (int k = 0; k < tones; ++k) {
                const double turns =
                    shape.tones[first + k].frequency * (first_step + path) * step / size;
                paths(k, path) = std::polar(1.0, two_pi * turns); // conjugate: channels are rows
            }
        }
        const auto spread = dense::decompose_hermitian(dense::product_adjoint(paths, paths));
        const auto dimensions = std::min<Eigen::Index>(
            (spread.values.array() > negligible_share * tones).count(), 3 * tones / 4);
        const matrix basis = spread.vectors.rightCols(dimensions);
        d_bands.push_back(
            { first, d_smooth_size, basis.cast<sample>(), dense::adjoint_product(basis, paths) });
        d_smooth_size += static_cast<int>(dimensions);
    }
}

antenna_matrix smoother::shifted_basis(const band& part, int shift) const
{
    if (shift == 0)
        return part.basis;
    return d_shape.delay_response(-shift)
               .segment(part.first_tone, part.basis.rows())
               .matrix()
               .asDiagonal() *
           part.basis;
}

split_channel smoother::split(const antenna_view& estimate, int shift) const
{
    antenna_matrix smooth(estimate.rows(), d_smooth_size);
    for (const band& part : d_bands) {
        smooth.middleCols(part.first_dimension, part.basis.cols()) = multiply(
            estimate.middleCols(part.first_tone, part.basis.rows()), shifted_basis(part, shift));
    }
    const Eigen::ArrayXf total = row_energies(estimate);
    const Eigen::ArrayXf explained = row_energies(smooth);
    // Single precision cannot tell a remainder of less than a millionth.
    return { std::move(smooth),
             explained / d_smooth_size,
             (total - explained).max(1e-6F * total) / rough_size() };
}

antenna_matrix
smoother::denoise(const antenna_matrix& smooth, double noise_var, int antennas, int shift) const
{
    antenna_matrix channel = antenna_matrix::Zero(smooth.rows(), d_tones);
    for (const band& part : d_bands) {
        const auto values = smooth.middleCols(part.first_dimension, part.basis.cols());
        const matrix covariance =
            adjoint_multiply(values, values).cast<std::complex<double>>() / (noise_var * antennas);
        const matrix picked = pick_paths(covariance, part.paths, 1 + 3 / std::sqrt(antennas));
        if (picked.cols() == 0)
            continue;
        const auto modes = dense::decompose_hermitian(
            dense::adjoint_product(picked, dense::product(covariance, picked)));
        const double aspect = static_cast<double>(picked.cols()) / antennas;
        const Eigen::VectorXf factors = modes.values.unaryExpr(
            [&](double power) { return static_cast<float>(shrinkage(power, aspect)); });
        const antenna_matrix directions = dense::product(picked, modes.vectors).cast<sample>();
        channel.middleCols(part.first_tone, part.basis.rows()) =
            multiply_adjoint(multiply(values, directions * factors.asDiagonal()),
                             multiply(shifted_basis(part, shift), directions));
    }
    return channel;
}

} // namespace gr::langevin
