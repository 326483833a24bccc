// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/axes.h"
#include "linalg/channel_batch.h"
#include "linalg/gaussian_posterior.h"
#include "linalg/prepared_systems.h"

#include <optional>

namespace gr::langevin {

// Of the signal's power. Above 70 dB of SNR, float rounding would pass for evidence against the
// right answer.
inline constexpr double least_noise = 1e-7;
inline constexpr double most_noise = 1e12;

/// A channel with its valid vectors, y = H (gain x) + z, and the factorisation that noise
/// estimation, detection and soft output share. It is computed when first asked for.
class factored_channel
{
public:
    using sample = std::complex<float>;

    explicit factored_channel(const kernels::axes& axes);

    /// Takes no more than the first `most` vectors. The noise level is still to be set.
    void load(const frame& input,
              int num_antennas,
              int index,
              std::uint64_t seed,
              int most,
              const std::uint8_t* skipped = nullptr);
    /// One vector under a noise variance of 1, or none if its position is negative.
    void load(const sample* gram, const sample* matched, std::int64_t position, std::uint64_t seed);
    /// The vectors from `first` to before `last` of a block, under their noise variance of 1.
    void load(const prepared_systems& input,
              std::int64_t block,
              std::int64_t first,
              std::int64_t last,
              std::uint64_t seed);
    /// Takes the caller's units. The result is held within -120 to 70 dB of SNR.
    void set_noise_var(double noise_var);
    void scale_noise(double factor) { set_noise_var(factor * d_noise_var / d_power_scale); }
    /// After the noise level is set.
    void whiten(const float* distortion, gaussian_posterior& space);
    /// Moves the gains of the only vector into the channel.
    void absorb_gains();

    const kernels::axes& axes() const { return d_axes; }
    int num_users() const { return d_axes.count / 2; }
    int num_vectors() const { return static_cast<int>(d_vectors.size()); }
    /// Where the vector's results stand in the outputs.
    std::int64_t position(int vector) const { return d_vectors[vector].position; }
    /// [U], or null for all vectors.
    const sample* gains(int vector) const { return d_vectors[vector].gains; }
    std::uint64_t channel_seed() const { return d_seed; }
    std::uint64_t seed(int vector) const;
    /// Changes whenever the factorisation does.
    std::uint64_t revision() const { return d_revision; }

    // Powers are in the units of the Gram matrix: the caller's, times `power_scale`.
    double power_scale() const { return d_power_scale; }
    float noise_var() const { return d_noise_var; }
    /// Mean power per antenna of H x.
    float signal_power() const { return d_signal_power; }

    /// The Gram matrix and matched outputs.
    const gaussian_posterior::equations& equations() const { return d_posterior.loaded(); }
    const gaussian_posterior::equations& mmse() { return d_posterior.solved(); }
    const gaussian_posterior::equations& ordered() { return d_posterior.ordered(risk()); }
    /// For solving several channels together, or under another noise level for a moment.
    gaussian_posterior& posterior() { return d_posterior; }
    const float* risk() const { return d_risk[0]; }
    /// H and y, without gains. Where only H^H H is known, they are a square root of it.
    const channel_batch& batch();

    /// How many more antennas than users the samples have; 0 if only H^H H is known.
    int spare_antennas() const
    {
        return d_samples && d_batch == &*d_samples
                   ? std::max(0, d_batch->num_antennas() - num_users())
                   : 0;
    }
    /// The trace of the MMSE covariance: how much of the prior the samples leave.
    float unexplained();
    /// |y - H x|^2 inside the span of H, over the noise variance. Noise in directions that H hardly
    /// reaches counts with its expectation, so the true x gives U on average.
    float fit(int vector, const float* levels);
    /// |y - H x|^2 at the given levels, or at the MMSE estimate if they are null.
    double residual(int vector, const float* levels = nullptr);

private:
    struct vector_source {
        std::int64_t position;
        std::int64_t number; ///< selects its random numbers
        const sample* gains;
    };

    /// Begins a channel that is known by its Gram matrix [U][U] alone.
    void reset(const sample* gram, std::uint64_t seed);
    /// Row 0 of the scratch becomes gain times x.
    const sample* sent(int vector, const float* levels);

    const kernels::axes& d_axes;
    kernels::matrix<float> d_risk;
    std::vector<vector_source> d_vectors;
    gaussian_posterior d_posterior;
    std::optional<channel_batch> d_samples;
    std::optional<channel_batch> d_root;
    const channel_batch* d_batch = nullptr;
    kernels::matrix<float> d_scratch;
    kernels::matrix<float> d_product;
    double d_power_scale = 1;
    float d_signal_power = 0;
    float d_noise_var = 0;
    std::uint64_t d_seed = 0;
    std::uint64_t d_revision = 0;
};

} // namespace gr::langevin
