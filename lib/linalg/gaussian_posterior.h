// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/normal_equations.h"

#include <complex>
#include <memory>

namespace gr::langevin {

class channel_batch;

/// The posterior of t in y = H t + z under a Gaussian prior: its mean is the MMSE estimate. Each
/// part is computed when first asked for: in float, or in double if float cannot invert H^H H.
class gaussian_posterior
{
public:
    using equations = kernels::normal_equations<float>;
    using sample = std::complex<float>;

    /// The batch must stay as it is until the next `load`.
    void load(const channel_batch& batch);
    /// `gram` has `size` rows that lie `step` apart. There are no vectors yet.
    void load(const sample* gram, int size, std::ptrdiff_t step);
    /// Room for the matched outputs of `count` vectors, to be filled in.
    kernels::matrix<float>& new_vectors(int count);
    /// `inverse_prior` is null if all variances are 1.
    void assume(double noise_var, const float* inverse_prior = nullptr);
    /// Takes an inverse [size][size] computed earlier. Returns room for its means, to be filled
    /// in, or null if the inverse is not precise enough to work on.
    kernels::matrix<float>* adopt(const sample* covariance);
    /// Removes distortion of the given powers from the model. See `whiten_distortion`.
    void whiten(const float* distortion, gaussian_posterior& space);

    const equations& loaded() const { return d_float; }
    const equations& solved();
    /// `risk` is as in kernels::order, and the same in every call.
    const equations& ordered(const float* risk);

    /// The same for up to kernels::most_together of one size, which is quicker if they are small.
    static void solve(gaussian_posterior* const* posteriors, int count);
    static void order(gaussian_posterior* const* posteriors, int count, const float* risk);

private:
    void invalidate() { d_inverted = d_estimated = d_ordered = false; }
    void invert_in_double();
    void estimate();
    void order_in_double(const float* risk);

    struct wide_space {
        kernels::normal_equations<double> system;
        kernels::matrix<double> channel;
        kernels::matrix<double> received;
    };

    const channel_batch* d_batch = nullptr;
    equations d_float;
    std::unique_ptr<wide_space> d_wide;
    std::vector<float> d_inverse_prior;
    double d_noise_var = 1;
    bool d_in_double = false;
    bool d_inverted = false;
    bool d_estimated = false;
    bool d_ordered = false;
};

/// Copies rows of `size` that lie `step` apart, and clears the padding.
void copy_rows(const std::complex<float>* from,
               int size,
               std::ptrdiff_t step,
               kernels::matrix<float>& to);
/// Copies the first `rows` rows to [rows][size].
void copy_rows(const kernels::matrix<float>& from, int rows, int size, std::complex<float>* to);

inline std::complex<float>* complex_row(kernels::matrix<float>& rows, std::ptrdiff_t row)
{
    return reinterpret_cast<std::complex<float>*>(rows[row]);
}

inline const std::complex<float>* complex_row(const kernels::matrix<float>& rows,
                                              std::ptrdiff_t row)
{
    return reinterpret_cast<const std::complex<float>*>(rows[row]);
}

/// a b, without the checks for infinity that make std::complex slow.
inline std::complex<float> times(std::complex<float> a, std::complex<float> b)
{
    return { a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real() };
}

} // namespace gr::langevin
