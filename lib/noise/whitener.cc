// SPDX-License-Identifier: GPL-3.0-or-later
#include "noise/whitener.h"

#include "noise/disturbance_estimator.h"
#include "support/require.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {

namespace {

using dense::matrix;
using noise_model = disturbance::noise_model;
using sample = std::complex<float>;
using channel_matrix = Eigen::Matrix<sample, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

void check_variance(const char* name, double value)
{
    require(std::isfinite(value) && value >= 0,
            name,
            " must be finite and not negative, but holds ",
            value);
}

void check_covariance(const std::vector<std::complex<double>>& values, int antennas)
{
    require(values.size() == static_cast<std::size_t>(antennas) * antennas,
            "the noise covariance has ",
            values.size(),
            " entries, but ",
            antennas,
            " antennas need ",
            antennas,
            " x ",
            antennas);
    matrix covariance = Eigen::Map<const matrix>(values.data(), antennas, antennas);
    require(covariance.allFinite(), "the noise covariance holds NaN or infinite entries");
    const double largest = covariance.cwiseAbs().maxCoeff();
    Eigen::Index row = 0;
    Eigen::Index column = 0;
    const double asymmetry = (covariance - covariance.adjoint()).cwiseAbs().maxCoeff(&column, &row);
    require(asymmetry <= 1e-4 * largest,
            "the noise covariance is not Hermitian: entry [",
            row,
            ", ",
            column,
            "] is ",
            covariance(column, row),
            " and its mirror image is ",
            covariance(row, column));
    const double lowest = dense::decompose_hermitian(covariance).values(0);
    require(lowest >= -5e-7 * covariance.trace().real() &&
                covariance.diagonal().real().minCoeff() >= 0,
            "the noise covariance is not positive semidefinite: it has the eigenvalue ",
            lowest);
}

bool is_usable(const sample* values, std::int64_t count)
{
    const Eigen::Map<const Eigen::ArrayXf> parts(reinterpret_cast<const float*>(values), 2 * count);
    return parts.allFinite() && (parts != 0).any();
}

/// Finds channels and vectors in a frame of either order.
struct frame_reader {
    const frame& data;
    std::int64_t antennas;
    std::int64_t users;

    std::int64_t channel_offset(std::int64_t k) const { return k * antennas * users; }
    std::int64_t vector_offset(std::int64_t k, std::int64_t s) const
    {
        return antennas *
               (data.symbol_major ? s * data.num_channels + k : k * data.num_symbols + s);
    }
    bool has_channel(std::int64_t k) const
    {
        return is_usable(data.channel + channel_offset(k), antennas * users);
    }
    matrix channel(std::int64_t k) const
    {
        return Eigen::Map<const channel_matrix>(data.channel + channel_offset(k), antennas, users)
            .cast<std::complex<double>>();
    }
    std::vector<std::int64_t> usable_vectors(std::int64_t k) const
    {
        std::vector<std::int64_t> offsets;
        for (std::int64_t s = 0; s < data.num_symbols; ++s)
            if (is_usable(data.received + vector_offset(k, s), antennas))
                offsets.push_back(vector_offset(k, s));
        return offsets;
    }
    matrix vectors(const std::int64_t* offsets, std::int64_t count) const
    {
        matrix columns(antennas, count);
        for (std::int64_t s = 0; s < count; ++s) {
            columns.col(s) =
                Eigen::Map<const Eigen::VectorXcf>(data.received + offsets[s], antennas)
                    .cast<std::complex<double>>();
        }
        return columns;
    }
};

/// Enough vectors for an estimate, from channels spread evenly over the frame.
std::vector<observed_channel> sample_frame(const frame_reader& reader,
                                           const std::vector<std::int64_t>& usable)
{
    const std::int64_t wanted = std::max<std::int64_t>(2048, 32 * reader.antennas);
    const auto available = static_cast<std::int64_t>(usable.size());
    const std::int64_t channels = std::min(
        available, std::max<std::int64_t>(64, wanted / std::max(reader.data.num_symbols, 1)));
    std::vector<observed_channel> observed;
    for (std::int64_t i = 0; i < channels; ++i) {
        const std::int64_t k = usable[i * available / channels];
        const auto offsets = reader.usable_vectors(k);
        const auto count = std::min<std::int64_t>(static_cast<std::int64_t>(offsets.size()),
                                                  2 * wanted / channels);
        if (count > 0)
            observed.push_back({ reader.channel(k), reader.vectors(offsets.data(), count) });
    }
    return observed;
}

double median_signal_power(const frame_reader& reader, const std::vector<std::int64_t>& usable)
{
    std::vector<double> powers;
    for (std::size_t i = 0; i < usable.size(); i += 1 + usable.size() / 64) {
        powers.push_back(reader.channel(usable[i]).squaredNorm() /
                         static_cast<double>(reader.antennas));
    }
    std::sort(powers.begin(), powers.end());
    return powers.empty() ? 1 : powers[powers.size() / 2];
}

} // namespace

void check_disturbance(const disturbance& noise, int num_antennas, int num_users)
{
    if (noise.noise_var)
        check_variance("noise_var", *noise.noise_var);
    const std::size_t variances = noise.antenna_noise_var.size();
    require(variances == 0 || variances == static_cast<std::size_t>(num_antennas),
            "noise_var has ",
            variances,
            " values, but there are ",
            num_antennas,
            " antennas");
    for (const double value : noise.antenna_noise_var)
        check_variance("noise_var", value);
    if (!noise.noise_covariance.empty())
        check_covariance(noise.noise_covariance, num_antennas);
    const std::size_t distortions = noise.distortion.size();
    require(distortions <= 1 || distortions == static_cast<std::size_t>(num_users),
            "distortion has ",
            distortions,
            " values, but there are ",
            num_users,
            " users");
    for (const double value : noise.distortion)
        check_variance("distortion", value);
}

whitener::whitener(int num_antennas, const std::vector<constellation>& per_user)
    : d_num_antennas(num_antennas),
      d_slicers(make_slicers(per_user, static_cast<int>(per_user.size())))
{
}

whitened_frame whitener::apply(const frame& input, const disturbance& noise, thread_pool& pool)
{
    require(noise.model != noise_model::impulsive,
            "only the detector alone takes impulsive noise: decode its LLRs instead");
    const bool distorted =
        noise.estimate_distortion || std::any_of(noise.distortion.begin(),
                                                 noise.distortion.end(),
                                                 [](double value) { return value > 0; });
    if (noise.model == noise_model::white && !distorted)
        return { input, noise.noise_var, std::nullopt, !noise.noise_var, nullptr };

    const frame_reader reader{ input, d_num_antennas, static_cast<std::int64_t>(d_slicers.size()) };
    std::vector<std::int64_t> usable;
    for (std::int64_t k = 0; k < input.num_channels; ++k)
        if (reader.has_channel(k))
            usable.push_back(k);
    const auto known = complete_disturbance(noise,
                                            is_incomplete(noise) ? sample_frame(reader, usable)
                                                                 : std::vector<observed_channel>(),
                                            d_num_antennas,
                                            d_slicers,
                                            median_signal_power(reader, usable),
                                            pool);

    d_channel.assign(input.channel, input.channel + reader.channel_offset(input.num_channels));
    d_received.assign(input.received,
                      input.received + reader.antennas * input.num_channels * input.num_symbols);
    pool.for_each(static_cast<std::int64_t>(usable.size()), [&](std::int64_t index, int) {
        const std::int64_t k = usable[index];
        const auto offsets = reader.usable_vectors(k);
        const auto count = static_cast<std::int64_t>(offsets.size());
        const observed_channel white{ known.noise.apply(reader.channel(k)),
                                      known.noise.apply(reader.vectors(offsets.data(), count)) };
        Eigen::Map<channel_matrix>(&d_channel[reader.channel_offset(k)],
                                   reader.antennas,
                                   reader.users) = white.channel.cast<sample>();
        for (std::int64_t s = 0; s < count; ++s) {
            Eigen::Map<Eigen::VectorXcf>(&d_received[offsets[s]], reader.antennas) =
                white.received.col(s).cast<sample>();
        }
    });

    frame output = input;
    output.channel = d_channel.data();
    output.received = d_received.data();
    d_distortion.assign(known.distortion.begin(), known.distortion.end());
    disturbance noise_alone = noise;
    noise_alone.estimate_distortion = false;
    return { output,
             1.0,
             known.noise.covariance().diagonal().real().mean(),
             is_incomplete(noise_alone),
             known.distortion.maxCoeff() > 0 ? d_distortion.data() : nullptr };
}

} // namespace gr::langevin
