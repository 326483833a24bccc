// SPDX-License-Identifier: GPL-3.0-or-later
#include "noise/array_noise.h"

#include "kernels/sample_rows.h"
#include "linalg/dense.h"
#include "noise/shrinkage.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

using views::sample;

/// The largest eigenvalue that white noise gives in a sample covariance (Marchenko and Pastur),
/// with a margin for small arrays.
double chance_eigenvalue(double antennas, double count)
{
    return 1.3 * std::pow(1 + std::sqrt(antennas / count), 2) + 6 / count;
}

} // namespace

int array_noise::live_antennas() const
{
    return static_cast<int>(
        std::count_if(variances.begin(), variances.end(), [](float each) { return each > 0; }));
}

float array_noise::total(int antenna) const
{
    float sum = variances[antenna];
    for (int source = 0; source < rank() && variances[antenna] > 0; ++source)
        sum += std::norm(sources(antenna, source));
    return sum;
}

double array_noise::interference_ratio() const
{
    double sum = 0;
    for (std::size_t antenna = 0; antenna < variances.size(); ++antenna)
        if (variances[antenna] > 0)
            sum += total(static_cast<int>(antenna)) / variances[antenna] - 1;
    return sum / static_cast<double>(variances.size());
}

void array_whitening::prepare(const array_noise& noise, const std::uint8_t* heard)
{
    const int antennas = static_cast<int>(noise.variances.size());
    d_weights.resize(antennas);
    d_precisions.resize(antennas);
    d_kept.resize(antennas);
    for (int antenna = 0; antenna < antennas; ++antenna) {
        const float variance = noise.variances[antenna];
        const bool used = std::isnormal(variance) && (heard == nullptr || heard[antenna] != 0);
        d_precisions[antenna] = used ? 1 / variance : 0;
        d_weights[antenna] = std::sqrt(d_precisions[antenna]);
        d_kept[antenna] = used ? 1 : 0;
    }
    d_rank = noise.rank();
    if (d_rank > 0) {
        dense::matrix sources(antennas, d_rank);
        for (int source = 0; source < d_rank; ++source)
            for (int antenna = 0; antenna < antennas; ++antenna)
                sources(antenna, source) =
                    std::complex<double>(noise.sources(antenna, source)) *
                    (d_weights[antenna] * std::sqrt(1.0 * noise.emphasis[source]));
        const auto modes = dense::decompose_hermitian(dense::adjoint_product(sources, sources));
        const dense::matrix directions = dense::product(sources, modes.vectors);
        d_directions.shape(d_rank, antennas);
        d_once.shape(antennas, d_rank);
        d_twice.shape(antennas, d_rank);
        for (int source = 0; source < d_rank; ++source) {
            const double power = std::max(modes.values(source), 1e-3);
            const auto twice = static_cast<float>(power / (1 + power));
            for (int antenna = 0; antenna < antennas; ++antenna) {
                const sample value(directions(antenna, source) / std::sqrt(power));
                d_directions(source, antenna) = std::conj(value);
                d_once(antenna, source) = value * static_cast<float>(1 - 1 / std::sqrt(1 + power));
                d_twice(antenna, source) = value * twice;
                d_kept[antenna] = std::max(0.0F, d_kept[antenna] - twice * std::norm(value));
            }
        }
    }
    d_dimensions = 0;
    for (const float share : d_kept)
        d_dimensions += share;
}

void array_whitening::suppress(views::view values,
                               const views::store& scaled,
                               views::store& work) const
{
    views::multiply(d_directions, values, work.shape(d_rank, values.columns));
    views::subtract_product(scaled, work, values);
}

void array_whitening::whiten(views::const_view a, views::view out, views::store& work) const
{
    views::scale_rows(a, d_weights.data(), out);
    if (d_rank > 0)
        suppress(out, d_once, work);
}

void array_whitening::weigh(views::const_view a, views::view out, views::store& work) const
{
    views::scale_rows(a, (d_rank > 0 ? d_weights : d_precisions).data(), out);
    if (d_rank > 0) {
        suppress(out, d_twice, work);
        views::scale_rows(out, d_weights.data(), out);
    }
}

float array_whitening::precision(int antenna) const
{
    return d_precisions[antenna] * d_kept[antenna];
}

bool source_finder::has_sources(views::const_view samples)
{
    constexpr int iterations = 4;
    const int antennas = samples.rows;
    d_scales.resize(antennas);
    views::row_energies(samples, d_scales.data());
    int live = 0;
    for (float& scale : d_scales) {
        live += std::isnormal(scale) ? 1 : 0;
        scale = std::isnormal(scale) ? 1 / std::sqrt(scale) : 0;
    }
    if (live < 2 || samples.columns < 2 * live)
        return false;

    // Power iteration on the correlation matrix, from a start that the samples themselves give.
    d_direction.shape(antennas, 1);
    d_weighted.shape(antennas, 1);
    d_series.shape(samples.columns, 1);
    std::fill_n(d_series.data(),
                samples.columns,
                sample(1 / std::sqrt(static_cast<float>(samples.columns))));
    double strongest = 0;
    for (int iteration = 0; iteration < iterations; ++iteration) {
        views::multiply(samples, d_series, d_direction);
        views::scale_rows(d_direction, d_scales.data(), d_direction);
        const double norm = std::sqrt(views::energy(d_direction));
        if (!std::isnormal(static_cast<float>(norm)))
            return false;
        views::scale_rows(d_direction, d_scales.data(), d_weighted);
        for (int column = 0; column < samples.columns; ++column)
            d_series(column, 0) =
                kernels::dot(d_weighted.data(), samples.column(column), antennas) /
                static_cast<float>(norm);
        strongest = views::energy(d_series);
    }
    // Of few antennas, even a pure source has an eigenvalue of only their number.
    const double chance = chance_eigenvalue(live, samples.columns);
    return strongest > std::min(chance, 0.9 * live);
}

void source_finder::fit(views::const_view covariance, double count, array_noise& noise)
{
    std::vector<int> live;
    for (int antenna = 0; antenna < covariance.rows; ++antenna)
        if (std::isnormal(covariance(antenna, antenna).real()))
            live.push_back(antenna);
    const auto size = static_cast<int>(live.size());
    noise.variances.assign(covariance.rows, 0);
    noise.clear_sources();
    if (size == 0)
        return;
    Eigen::VectorXd scale(size);
    for (int i = 0; i < size; ++i)
        scale(i) = std::sqrt(1.0 * covariance(live[i], live[i]).real());
    dense::matrix correlation = dense::matrix::NullaryExpr(size, size, [&](auto row, auto column) {
        return std::complex<double>(covariance(live[row], live[column])) /
               (scale(row) * scale(column));
    });
    correlation.diagonal().array() += 1e-5; // covers the rounding of single precision

    // Factor analysis. What the other antennas cannot predict of one is about its own noise.
    const double freedom = std::max(count - size, 0.25 * count);
    Eigen::VectorXd own =
        dense::invert_positive(correlation).diagonal().real().cwiseInverse() * (count / freedom);
    dense::matrix sources(size, 0);
    for (int round = 0; round < 2 && own.allFinite(); ++round) {
        own = shrink_variances(own.cwiseProduct(scale.cwiseAbs2()), freedom)
                  .cwiseQuotient(scale.cwiseAbs2());
        const Eigen::VectorXd weights = own.cwiseSqrt().cwiseInverse();
        const auto modes =
            dense::decompose_hermitian(weights.asDiagonal() * correlation * weights.asDiagonal());
        int rank = 0;
        while (rank < size - 1 &&
               modes.values(size - 1 - rank) > chance_eigenvalue(size - rank, count) *
                                                   modes.values.head((size + 1) / 2).mean() /
                                                   std::max(0.3, 1 - 0.8 * std::sqrt(size / count)))
            ++rank;
        const int rest = size - rank;
        const double floor = modes.values.head(rest).mean();
        sources = weights.cwiseInverse().asDiagonal() * modes.vectors.rightCols(rank) *
                  (modes.values.tail(rank).array() - floor).max(0).sqrt().matrix().asDiagonal();
        const Eigen::MatrixXd shares = modes.vectors.leftCols(rest).cwiseAbs2();
        own.array() *= ((shares * modes.values.head(rest)).array() + 1e-3 * floor) /
                       (shares.rowwise().sum().array() + 1e-3);
    }
    if (!own.allFinite() || !sources.allFinite() || own.minCoeff() <= 0) {
        own.setOnes();
        sources.resize(size, 0);
    }
    own = shrink_variances(own.cwiseProduct(scale.cwiseAbs2()), count);
    const auto rank = static_cast<int>(sources.cols());
    noise.emphasis.assign(rank, 1);
    views::set_zero(noise.sources.shape(covariance.rows, rank));
    for (int i = 0; i < size; ++i) {
        noise.variances[live[i]] = static_cast<float>(own(i));
        for (int source = 0; source < rank; ++source)
            noise.sources(live[i], source) = sample(scale(i) * sources(i, source));
    }
}

} // namespace gr::langevin
