// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/model/noise_filters.h"

#include "kernels/tone_products.h"
#include "linalg/dense.h"

#include <cmath>

namespace gr::langevin {

void noise_filter::prepare(const noise_part& noise, int band, bool root, const std::uint8_t* heard)
{
    const auto antennas = static_cast<int>(noise.variances.size());
    const auto counts = [&](int antenna) {
        return noise.variances[antenna] > 0 && (heard == nullptr || heard[antenna] != 0);
    };
    d_diagonal.assign(antennas, 0);
    for (int antenna = 0; antenna < antennas; ++antenna)
        if (counts(antenna))
            d_diagonal[antenna] =
                1 / (root ? std::sqrt(noise.variances[antenna]) : noise.variances[antenna]);
    d_matrix.clear();
    if (band == all_bands ? !noise.has_sources() : noise.bands[band].rank() == 0)
        return;

    const array_noise* const first = &noise.bands[band == all_bands ? 0 : band];
    const auto bands = static_cast<int>(band == all_bands ? noise.bands.size() : 1);
    dense::matrix covariance = dense::matrix::Zero(antennas, antennas);
    for (const array_noise* each = first; each != first + bands; ++each) {
        const std::vector<float>& own = each->rank() > 0 ? each->variances : noise.variances;
        covariance.diagonal() +=
            Eigen::Map<const Eigen::VectorXf>(own.data(), antennas).cast<std::complex<double>>();
        if (each->rank() == 0)
            continue;
        const dense::matrix sources =
            Eigen::Map<const Eigen::MatrixXcf>(each->sources.data(), antennas, each->rank())
                .cast<std::complex<double>>();
        covariance += dense::product_adjoint(sources, sources);
    }
    covariance /= bands;
    covariance.diagonal().array() =
        covariance.diagonal().array() * (1.0 + least_noise) + least_noise;
    for (int antenna = 0; antenna < antennas; ++antenna)
        if (!counts(antenna)) {
            covariance.row(antenna).setZero();
            covariance.col(antenna).setZero();
            covariance(antenna, antenna) = 1;
        }
    dense::matrix filter =
        root ? dense::inverse_root(covariance) : dense::invert_positive(covariance);
    if (!filter.allFinite())
        return;
    for (int antenna = 0; antenna < antennas; ++antenna)
        if (!counts(antenna))
            filter(antenna, antenna) = 0;
    d_matrix.assign(filter.data(), filter.data() + filter.size());
}

void noise_filter::apply(const kernels::complex_lanes* values,
                         int count,
                         int width,
                         kernels::complex_lanes* out) const
{
    const auto antennas = static_cast<int>(d_diagonal.size());
    if (is_diagonal())
        kernels::scale_columns(values, d_diagonal.data(), count, antennas, out);
    else
        kernels::multiply(kernels::shared_matrix::of(d_matrix.data(), 1, antennas),
                          { values, 1, antennas },
                          { antennas, antennas, count, width, { out, 1, antennas } });
}

} // namespace gr::langevin
