// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/amplifier_model.h"

#include <algorithm>
#include <cmath>
#include <vector>

namespace gr::langevin {

namespace {
/// In units of the noise per symbol; two useless terms explain this much once in 10,000 fits.
constexpr double significant_energy = 12;
} // namespace

amplifier_model::amplifier_model(const frame_shape& shape)
    : d_shape(shape), d_size(2 * shape.fft_size), d_to_time(d_size), d_to_frequency(d_size)
{
}

Eigen::ArrayXXcd amplifier_model::distort(const Eigen::ArrayXXcd& points, int power)
{
    const auto bin_of = [&](Eigen::Index k) {
        return (d_shape.tones[k].frequency + d_size) % d_size;
    };
    const double scale = 1 / std::sqrt(static_cast<double>(points.rows()));
    Eigen::ArrayXXcd spectra(points.rows(), points.cols());
    for (Eigen::Index s = 0; s < points.cols(); ++s) {
        std::fill_n(d_to_time.get_inbuf(), d_size, sample());
        for (Eigen::Index k = 0; k < points.rows(); ++k)
            d_to_time.get_inbuf()[bin_of(k)] = sample(scale * points(k, s));
        d_to_time.execute();
        std::transform(
            d_to_time.get_outbuf(),
            d_to_time.get_outbuf() + d_size,
            d_to_frequency.get_inbuf(),
            [&](sample x) { return x * (power == 2 ? std::norm(x) : std::sqrt(std::norm(x))); });
        d_to_frequency.execute();
        for (Eigen::Index k = 0; k < points.rows(); ++k)
            spectra(k, s) = d_to_frequency.get_outbuf()[bin_of(k)];
    }
    return spectra;
}

void amplifier_model::fit(user_symbols& symbols)
{
    const Eigen::ArrayXXd weights = symbols.weights();
    const auto inner = [&](const Eigen::ArrayXXcd& a, const Eigen::ArrayXXcd& b) {
        return (weights * a.conjugate() * b).sum();
    };
    symbols.seen += symbols.compression;
    symbols.compression.setZero();
    const Eigen::ArrayXXcd error = symbols.seen - symbols.mean;

    // Each term is made orthogonal to the points themselves: that part is a gain, and with it a
    // decision would confirm itself.
    std::vector<Eigen::ArrayXXcd> terms{ symbols.mean };
    Eigen::ArrayXXcd compression = symbols.compression;
    for (const int power : { 2, 1 }) {
        Eigen::ArrayXXcd term = distort(symbols.mean, power);
        for (const auto& earlier : terms)
            term -= inner(earlier, term) / inner(earlier, earlier).real() * earlier;
        compression += inner(term, error) / inner(term, term).real() * term;
        terms.push_back(std::move(term));
    }
    const double noise = (weights * (error.abs2() + symbols.variance)).mean();
    if (inner(compression, compression).real() > significant_energy * noise) {
        symbols.compression = compression;
        symbols.seen -= compression;
    }
}

} // namespace gr::langevin
