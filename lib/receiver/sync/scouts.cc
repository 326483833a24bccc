// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/scouts.h"

#include "kernels/complex_product.h"
#include "kernels/rescale.h"
#include "kernels/sample_rows.h"
#include "linalg/dense.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

constexpr int most_scouts = 8;
constexpr int stretch_len = 32;
constexpr std::int64_t most_stretches = 512;
constexpr std::size_t fewest_quiet_stretches = 8;
/// Far above the correlation that independent noise shows in so many samples.
constexpr double interfering_correlation = 0.3;
/// Keeps the nulls within what float32 resolves.
constexpr double loading = 1e-6;

/// Limits the real and imaginary parts, and turns NaN into 0.
void tame(sample* samples, Eigen::Index count, float limit)
{
    auto* parts = reinterpret_cast<float*>(samples);
    if (kernels::largest_magnitude(parts, static_cast<int>(2 * count)) <= limit)
        return;
    std::transform(parts, parts + 2 * count, parts, [&](float part) {
        return std::isfinite(part) ? std::clamp(part, -limit, limit) : 0;
    });
}

void combine(const Eigen::MatrixXcf& in, const Eigen::MatrixXcf& weights, Eigen::MatrixXcf& out)
{
    out.resize(in.rows(), weights.cols());
    kernels::multiply(kernels::complex_product<float>{ in.rows(),
                                                       in.cols(),
                                                       weights.cols(),
                                                       in.data(),
                                                       in.rows(),
                                                       weights.data(),
                                                       1,
                                                       weights.rows(),
                                                       false,
                                                       out.data(),
                                                       out.rows() });
}

} // namespace

void scouts::load(const sample_window& window,
                  std::int64_t time,
                  int count,
                  Eigen::MatrixXcf& out,
                  Eigen::Index row) const
{
    const auto [before, inside] = window.overlap(time, count);
    if (inside < count)
        out.middleRows(row, count).setZero();
    for (Eigen::Index scout = 0; inside > 0 && scout < out.cols(); ++scout) {
        auto part = out.col(scout).segment(row + before, inside);
        const char* source = window.at(d_antennas[scout], time + before);
        if (window.type == sample_type::sc16) {
            const sample unit = 1.0F / 32768;
            kernels::add_repeats(reinterpret_cast<const std::int16_t*>(source),
                                 { &unit, 1, 0, static_cast<int>(inside) },
                                 part.data());
        } else {
            std::copy_n(reinterpret_cast<const sample*>(source), inside, part.data());
            tame(part.data(), inside, 1e15F);
        }
        part.array() -= d_offsets(scout);
    }
}

bool scouts::survey(const sample_window& window)
{
    const int count = std::min(d_num_antennas, most_scouts);
    d_antennas.resize(count);
    for (int scout = 0; scout < count; ++scout)
        d_antennas[scout] = (d_first_antenna + scout * d_num_antennas / count) % d_num_antennas;

    const std::int64_t length = window.end - window.first;
    const int stretches = static_cast<int>(std::min(length / stretch_len, most_stretches));
    d_offsets.setZero(count);
    d_stretches.resize(Eigen::Index{ stretches } * stretch_len, count);
    Eigen::ArrayXf powers(stretches);
    d_heard.clear();
    for (int index = 0; index < stretches; ++index) {
        const Eigen::Index row = Eigen::Index{ index } * stretch_len;
        load(window, window.first + index * length / stretches, stretch_len, d_stretches, row);
        powers(index) = 0;
        for (int scout = 0; scout < count; ++scout) {
            const auto stretch = d_stretches.col(scout).segment<stretch_len>(row).array();
            powers(index) += (stretch - stretch.mean()).abs2().sum();
        }
        if (std::isnormal(powers(index)))
            d_heard.push_back(index);
    }
    if (d_heard.empty())
        return false;
    measure_quietest(powers);
    // A strong interferer hides which stretches are idle, until it is nulled.
    for (int round = 0; round < 2 && d_interfered; ++round)
        measure_quietest(stretch_powers(whitening()));
    return d_inverse_rms.any();
}

void scouts::measure_quietest(const Eigen::ArrayXf& powers)
{
    const std::size_t quiet =
        std::min(d_heard.size(), std::max(fewest_quiet_stretches, d_heard.size() / 16));
    const auto end = d_heard.begin() + static_cast<std::ptrdiff_t>(quiet);
    std::partial_sort(
        d_heard.begin(), end, d_heard.end(), [&](int a, int b) { return powers(a) < powers(b); });
    dense::matrix noise(quiet * stretch_len, d_stretches.cols());
    for (Eigen::Index row = 0; row < noise.rows(); row += stretch_len) {
        const Eigen::Index first = Eigen::Index{ d_heard[row / stretch_len] } * stretch_len;
        noise.middleRows(row, stretch_len) =
            d_stretches.middleRows(first, stretch_len).cast<std::complex<double>>();
    }
    const Eigen::RowVectorXcd offsets = noise.colwise().mean();
    noise.rowwise() -= offsets;
    d_offsets = offsets.cast<sample>();

    d_inverse_rms.resize(noise.cols());
    for (Eigen::Index scout = 0; scout < noise.cols(); ++scout) {
        const double rms = noise.col(scout).norm() / std::sqrt(noise.rows());
        d_inverse_rms(scout) = rms > 1e-18 ? 1 / rms : 0;
        noise.col(scout) *= d_inverse_rms(scout);
    }
    d_correlation = dense::adjoint_product(noise, noise) / noise.rows();
    d_correlation.diagonal().setZero();
    d_interfered = d_correlation.cwiseAbs().maxCoeff() > interfering_correlation;
    d_correlation.diagonal().setConstant(1 + loading);
}

/// Column i is scout i, less what the scouts before it predict of its noise.
Eigen::MatrixXcf scouts::whitening() const
{
    return (d_inverse_rms.asDiagonal() * dense::inverse_root(d_correlation).adjoint())
        .cast<sample>();
}

Eigen::ArrayXf scouts::stretch_powers(const Eigen::MatrixXcf& weights) const
{
    Eigen::MatrixXcf beams;
    combine(d_stretches.rowwise() - d_offsets, weights, beams);
    tame(beams.data(), beams.size(), 1e15F);
    Eigen::ArrayXf powers(beams.rows() / stretch_len);
    for (Eigen::Index index = 0; index < powers.size(); ++index)
        powers(index) = beams.middleRows<stretch_len>(index * stretch_len).squaredNorm();
    return powers / static_cast<float>(stretch_len * beams.cols());
}

void scouts::aim(bool nulling)
{
    d_nulling = nulling;
    Eigen::MatrixXcf all = d_inverse_rms.cast<sample>().asDiagonal();
    if (nulling)
        all = whitening();
    // The last ones null the most.
    d_weights.resize(all.rows(), std::min<Eigen::Index>(most_beams, d_inverse_rms.count()));
    for (Eigen::Index scout = all.cols() - 1, beam = 0; beam < d_weights.cols(); --scout)
        if (d_inverse_rms(scout) > 0)
            d_weights.col(beam++) = all.col(scout);

    const Eigen::ArrayXf powers = stretch_powers(d_weights);
    const auto middle = d_heard.begin() + static_cast<std::ptrdiff_t>(d_heard.size() / 2);
    std::nth_element(d_heard.begin(), middle, d_heard.end(), [&](int a, int b) {
        return powers(a) < powers(b);
    });
    d_usual_power = std::clamp(powers(*middle), 1.0F, 1e20F);
}

const Eigen::MatrixXcf& scouts::read(const sample_window& window, std::int64_t time, int count)
{
    d_samples.resize(count, d_weights.rows());
    load(window, time, count, d_samples, 0);
    combine(d_samples, d_weights, d_beams);
    // An impulse must not drown its neighbours in an FFT's rounding.
    tame(d_beams.data(), d_beams.size(), 1e3F * std::sqrt(d_usual_power));
    return d_beams;
}

} // namespace gr::langevin
