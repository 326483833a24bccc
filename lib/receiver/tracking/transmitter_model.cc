// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/tracking/transmitter_model.h"

#include "kernels/sample_rows.h"

#include <volk/volk.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::langevin {
namespace {

/// In units of the noise per symbol. A useless term explains the first once in 20,000 fits; once
/// a fault is certain, less will do.
constexpr double first_significance = 10;
constexpr double further_significance = 4;

} // namespace

transmitter_model::transmitter_model(const frame_shape& shape)
    : d_shape(shape), d_size(2 * shape.fft_size), d_to_time(d_size), d_to_frequency(d_size)
{
    std::vector<int> tone_at(d_size, -1);
    for (const tone& each : shape.tones) {
        d_bins.push_back((each.frequency + d_size) % d_size);
        tone_at[d_bins.back()] = static_cast<int>(d_bins.size()) - 1;
    }
    for (const int bin : d_bins)
        d_mirrors.push_back(tone_at[(d_size - bin) % d_size]);
    std::fill_n(d_to_time.get_inbuf(), d_size, sample());
}

void transmitter_model::list_terms(const frame_beliefs& beliefs, int user, int symbol, int delay)
{
    const int tones = beliefs.tones;
    const int size = d_shape.fft_size;
    const auto column = [&](term kind) { return &d_terms(symbol * tones, kind); };
    const float scale = 1 / std::sqrt(static_cast<float>(tones));
    sample* const sent = column(points);
    for (int k = 0; k < tones; ++k) {
        sent[k] = beliefs.mean[beliefs.index(k, symbol, user)];
        d_to_time.get_inbuf()[d_bins[k]] = scale * sent[k];
    }
    for (int k = 0; k < tones; ++k) {
        column(image)[k] = d_mirrors[k] < 0 ? 0 : std::conj(sent[d_mirrors[k]]);
        column(leak)[k] = d_bins[k] == 0 ? 1 : 0;
    }
    d_to_time.execute();
    const sample* const wave = d_to_time.get_outbuf();
    sample* const bent = d_to_frequency.get_inbuf();
    const auto transform = [&](term kind, term alias) {
        d_to_frequency.execute();
        const sample* spectrum = d_to_frequency.get_outbuf();
        const float unit = 1 / (scale * static_cast<float>(d_size));
        for (int k = 0; k < tones; ++k) {
            column(alias)[k] = unit * spectrum[d_bins[k] + (d_bins[k] < size ? size : -size)];
            column(kind)[k] = unit * spectrum[d_bins[k]];
        }
    };
    d_weights.resize(std::max<std::size_t>(d_weights.size(), d_size));
    float* const magnitudes = d_weights.data();
    volk_32fc_magnitude_32f(magnitudes, wave, d_size);
    // VOLK would do these products in ORC, which leaves the caller's thread flushing denormals.
    for (int time = 0; time < d_size; ++time)
        bent[time] = wave[time] * magnitudes[time];
    transform(quadratic, quadratic_alias);
    for (int time = 0; time < d_size; ++time)
        bent[time] = wave[time] * (magnitudes[time] * magnitudes[time]);
    transform(cubic, cubic_alias);
    std::fill_n(bent, d_size, sample());
    for (int time = 0, seen_at = (delay % size + size) % size; time < d_size; time += 2) {
        bent[time] =
            wave[time] * (static_cast<float>(2 * seen_at - size) / static_cast<float>(size));
        seen_at = seen_at + 1 == size ? 0 : seen_at + 1;
    }
    transform(ramp, ramp);
}

int transmitter_model::regress(double noise, sample* coefficients) const
{
    // Gauss-Jordan steps on the terms' Gram matrix leave the coefficients in the error's column.
    std::array<std::array<std::complex<double>, terms>, terms> gram{};
    std::array<double, terms> whole{};
    for (int a = 0; a < terms; ++a) {
        for (int b = a; b < terms; ++b) {
            gram[a][b] = kernels::dot(d_weighted.column(b), d_weighted.column(a), d_weighted.rows);
            gram[b][a] = std::conj(gram[a][b]);
        }
        whole[a] = gram[a][a].real();
    }
    std::array<bool, terms> picked{};
    const auto pick = [&](int pivot) {
        picked[pivot] = true;
        const auto scale = 1.0 / gram[pivot][pivot].real();
        for (auto& value : gram[pivot])
            value *= scale;
        for (int row = 0; row < terms; ++row)
            if (const auto factor = gram[row][pivot]; row != pivot)
                for (int column = 0; column < terms; ++column)
                    gram[row][column] -= factor * gram[pivot][column];
    };
    if (!std::isnormal(whole[points]))
        return 0;
    // Each term is made orthogonal to the points themselves: that part is a gain, and with it a
    // decision would confirm itself.
    pick(points);
    const auto gain = gram[points][error];
    int count = 0;
    for (;; ++count) {
        int best = -1;
        double most = noise * (count == 0 ? first_significance : further_significance);
        for (int kind = 0; kind < error; ++kind) {
            const double left = gram[kind][kind].real();
            if (!picked[kind] && left > 1e-5 * whole[kind] &&
                std::norm(gram[kind][error]) > most * left) {
                most = std::norm(gram[kind][error]) / left;
                best = kind;
            }
        }
        if (best < 0)
            break;
        pick(best);
    }
    for (int kind = 0; kind < error; ++kind)
        coefficients[kind] =
            picked[kind] ? sample(gram[kind][error] - (kind == points ? gain : 0)) : 0;
    return count;
}

float transmitter_model::fit(frame_beliefs& beliefs, int user, int delay)
{
    const int rows = beliefs.symbols * beliefs.tones;
    d_terms.shape(rows, terms);
    for (int s = 0; s < beliefs.symbols; ++s)
        list_terms(beliefs, user, s, delay);

    d_weights.resize(std::max<std::size_t>(d_weights.size(), rows));
    double noise = 0;
    double heard = 0;
    for (int s = 0, row = 0; s < beliefs.symbols; ++s)
        for (int k = 0; k < beliefs.tones; ++k, ++row) {
            const std::size_t at = beliefs.index(k, s, user);
            const float inverse = 1 / std::norm(beliefs.gains[at]);
            const float weight =
                1 / (beliefs.seen_var[at] * inverse + beliefs.distortion[user] + 1e-9F);
            const sample miss =
                beliefs.seen[at] * std::conj(beliefs.gains[at]) * inverse - beliefs.mean[at];
            d_terms(row, error) = miss;
            d_weights[row] = std::sqrt(weight);
            noise += weight * (std::norm(miss - beliefs.bend[at]) + beliefs.variance[at]);
            heard += weight > 1e-3F ? 1 : 0;
        }
    views::scale_rows(d_terms, d_weights.data(), d_weighted.shape(rows, terms));

    sample coefficients[error] = {};
    const views::view bend = d_weighted.some_columns(0, 1);
    const bool found = regress(noise / std::max(heard, 1.0), coefficients) > 0;
    views::multiply(d_terms.some_columns(0, error), { coefficients, error, 1, error }, bend);
    const auto power = static_cast<float>(views::energy(bend) / std::max(heard, 1.0));
    const bool used = found && power < 1;
    for (int s = 0, row = 0; s < beliefs.symbols; ++s)
        for (int k = 0; k < beliefs.tones; ++k, ++row)
            beliefs.bend[beliefs.index(k, s, user)] = used ? bend(row, 0) : 0;
    return used ? power : 0;
}

} // namespace gr::langevin
