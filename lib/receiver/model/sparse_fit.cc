// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/model/sparse_fit.h"

#include "kernels/evidence_search.h"
#include "linalg/dense.h"
#include "receiver/model/link_state.h"

#include <cmath>

namespace gr::langevin {
namespace {

/// Of a term's energy, this share must be new: the Gram matrix has single precision.
constexpr double least_novelty = 1e-5;
/// Each term's energy is raised by this share, which keeps that matrix positive.
constexpr double rounding = 5e-7;
constexpr double largest_variance = 1e9;
/// A change that gains less evidence is not worth its step.
constexpr double least_gain = 0.5;

const double* pairs(const std::vector<sparse_fit::value>& values)
{
    return reinterpret_cast<const double*>(values.data());
}

} // namespace

void sparse_fit::start(int terms, int outputs)
{
    d_terms = terms;
    d_padded =
        (terms + kernels::term_alignment - 1) / kernels::term_alignment * kernels::term_alignment;
    d_outputs = outputs;
    d_projections.assign(std::size_t{ 2 } * outputs * d_padded, 0);
}

sparse_fit::move sparse_fit::best_move(const double* prices) const
{
    move best;
    const double outputs = d_outputs;
    for (int term = 0; term < d_terms; ++term) {
        const double size = d_sizes[term];
        const double variance = d_variances[term];
        const double expected = outputs * d_noise * size;
        if (variance == 0 &&
            (d_powers[term] <= expected || !(size > least_novelty * d_whole[term])))
            continue;
        // The evidence changes by this when the covariance along the term grows by a factor.
        const double ratio = d_powers[term] / expected;
        const auto consider = [&](double factor, double change, double price) {
            const double first_part = outputs * ratio * (1 - 1 / factor) - price;
            if (first_part - outputs * (1 - 1 / factor) <= best.gain)
                return;
            if (const double gain = first_part - outputs * std::log(factor); gain > best.gain)
                best = { term, change, gain };
        };
        const double without = 1 - variance * size;
        const double factor =
            std::min(ratio, 1 + (largest_variance / d_whole[term] - variance) * size);
        if (size > 0 && factor > without)
            consider(factor, (factor - 1) / size, variance > 0 ? least_gain : prices[term]);
        if (size > 0 && variance > 0 && without > least_novelty)
            consider(without, -variance, least_gain - prices[term]);
    }
    return best;
}

void sparse_fit::apply(const move& step, const gram_entry& gram)
{
    const auto steps = static_cast<int>(d_shares.size());
    const std::size_t length = std::size_t{ 2 } * d_padded;
    const auto conjugate_at = [&](const double* row) {
        return value(row[step.term], -row[d_padded + step.term]);
    };
    d_columns.resize((steps + 1) * length);
    double* const column = &d_columns[steps * length];
    for (int term = 0; term < d_terms; ++term) {
        const value entry = gram(term, step.term);
        column[term] = entry.real();
        column[d_padded + term] = entry.imag();
    }
    column[step.term] = d_whole[step.term];
    d_factors.resize(std::max(steps, d_outputs));
    for (int earlier = 0; earlier < steps; ++earlier)
        d_factors[earlier] = d_shares[earlier] * conjugate_at(&d_columns[earlier * length]);
    kernels::subtract_rows(d_columns.data(), pairs(d_factors), steps, d_padded, column);

    const double share = step.change / (1 + step.change * d_sizes[step.term]);
    d_shares.push_back(share);
    d_variances[step.term] += step.change;
    d_explained += share * d_powers[step.term];
    d_evidence += step.gain;
    for (int output = 0; output < d_outputs; ++output)
        d_factors[output] = share * std::conj(conjugate_at(&d_projections[output * length]));
    kernels::eliminate(
        column, pairs(d_factors), d_outputs, d_padded, d_projections.data(), d_powers.data());
    for (int term = 0; term < d_terms; ++term)
        d_sizes[term] -= share * (column[term] * column[term] +
                                  column[d_padded + term] * column[d_padded + term]);
}

void sparse_fit::learn(const gram_entry& gram, const double* prices, const totals* unknown_noise)
{
    d_whole.resize(d_terms);
    for (int term = 0; term < d_terms; ++term)
        d_whole[term] = gram(term, term).real() * (1 + rounding);
    d_sizes = d_whole;
    d_variances.assign(d_terms, 0);
    d_powers.resize(d_padded);
    d_shares.clear();
    d_columns.assign(std::size_t{ 2 } * d_padded, 0);
    d_factors.assign(d_outputs, 0);
    kernels::eliminate(d_columns.data(),
                       pairs(d_factors),
                       d_outputs,
                       d_padded,
                       d_projections.data(),
                       d_powers.data());
    d_evidence = 0;
    d_explained = 0;
    d_noise = 1;
    for (int step = 0; step < 4 * d_terms; ++step) {
        if (unknown_noise != nullptr)
            d_noise =
                std::max(unknown_noise->energy - d_explained, least_noise * unknown_noise->energy) /
                (unknown_noise->count * d_outputs);
        const move best = d_noise > 0 ? best_move(prices) : move();
        if (best.term < 0)
            break;
        apply(best, gram);
    }
    d_noise = d_noise > 0 ? d_noise : 1;
    d_chosen.clear();
    for (int term = 0; term < d_terms; ++term)
        if (d_variances[term] > 0)
            d_chosen.push_back(term);
}

double sparse_fit::freedom() const
{
    double sum = 0;
    for (const int term : d_chosen)
        sum += std::clamp(d_variances[term] * d_sizes[term], 0.0, 1.0);
    return sum;
}

void sparse_fit::solve(const gram_entry& gram,
                       const value* projections,
                       int outputs,
                       std::complex<float>* weights) const
{
    const auto size = static_cast<Eigen::Index>(d_chosen.size());
    if (size == 0)
        return;
    // Scaled by the roots of the variances, nearly collinear terms stay well conditioned.
    Eigen::VectorXd roots(size);
    for (Eigen::Index i = 0; i < size; ++i)
        roots(i) = std::sqrt(d_variances[d_chosen[i]]);
    dense::matrix normal(size, size);
    for (Eigen::Index j = 0; j < size; ++j)
        for (Eigen::Index i = 0; i < size; ++i)
            normal(i, j) = roots(i) * roots(j) * gram(d_chosen[i], d_chosen[j]);
    normal.diagonal().array() = normal.diagonal().array() * (1 + rounding) + 1;
    const dense::matrix filter =
        roots.asDiagonal() * dense::invert_positive(normal) * roots.asDiagonal();
    Eigen::Map<Eigen::MatrixXcf> result(weights, size, outputs);
    result = dense::product(filter, Eigen::Map<const dense::matrix>(projections, size, outputs))
                 .cast<std::complex<float>>();
    if (!result.allFinite())
        result.setZero();
}

} // namespace gr::langevin
