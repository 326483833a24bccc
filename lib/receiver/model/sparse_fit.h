// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <complex>
#include <functional>
#include <vector>

namespace gr::langevin {

/// Sparse Bayesian learning. Several outputs are each a sum of the same terms, with Gaussian
/// weights of one variance for each term. Step by step, the variance that gains the most evidence
/// is set to its best value (Tipping and Faul, 2003). Most stay exactly 0. It keeps its memory.
class sparse_fit
{
public:
    using value = std::complex<double>;
    /// The inner product of two terms, the first conjugated.
    using gram_entry = std::function<value(int, int)>;

    /// For when the noise is not known to have variance 1: what the outputs hold in all.
    struct totals {
        double energy;
        double count; ///< of observations in each output
    };

    void start(int terms, int outputs);
    /// Of an output on `count` terms from `first` on. Each must be set.
    template <typename T>
    void set_projections(int first, int count, int output, const T* real, const T* imag)
    {
        double* const at = &d_projections[std::size_t{ 2 } * output * d_padded + first];
        std::copy_n(real, count, at);
        std::copy_n(imag, count, at + d_padded);
    }
    /// `prices` [term] is the evidence that each must bring.
    void learn(const gram_entry& gram, const double* prices, const totals* unknown_noise = nullptr);

    /// The terms with a variance.
    const std::vector<int>& chosen() const { return d_chosen; }
    /// The posterior means [output][chosen] for these projections [output][chosen].
    void solve(const gram_entry& gram,
               const value* projections,
               int outputs,
               std::complex<float>* weights) const;

    double evidence() const { return d_evidence; }
    double noise() const { return d_noise; }
    /// The energy that the fit explains, over the noise.
    double explained() const { return d_explained / d_noise; }
    /// How many weights' worth of noise the fit has taken in.
    double freedom() const;

private:
    struct move {
        int term = -1;
        double change = 0; ///< of its variance
        double gain = 0;
    };

    move best_move(const double* prices) const;
    void apply(const move& step, const gram_entry& gram);

    int d_terms = 0;
    int d_padded = 0;
    int d_outputs = 0;
    double d_noise = 1;
    double d_evidence = 0;
    double d_explained = 0;
    std::vector<int> d_chosen;
    std::vector<double> d_variances; ///< over the noise's
    std::vector<double> d_whole;     ///< each term's energy
    // Under the inverse of the present covariance:
    std::vector<double> d_sizes;       ///< each term with itself
    std::vector<double> d_projections; ///< [output], planar
    std::vector<double> d_powers;      ///< of those, summed over the outputs
    std::vector<double> d_columns;     ///< [step], planar: all terms with that step's term
    std::vector<double> d_shares;      ///< [step], how much of it was taken out
    std::vector<value> d_factors;
};

} // namespace gr::langevin
