// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/detector.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdint>
#include <random>
#include <vector>

namespace gr::langevin::test {

struct outcome {
    std::vector<std::uint8_t> indices;
    std::vector<std::complex<float>> symbols;
    std::vector<float> llr;
    std::vector<std::uint8_t> valid;
    statistics counts;

    bool llrs_finite() const
    {
        return std::all_of(llr.begin(), llr.end(), [](float each) { return std::isfinite(each); });
    }
};

/// A seeded Rayleigh frame. Every array has its exact size, so that sanitizers see any overrun.
struct problem {
    detector_settings settings;
    int num_channels;
    int num_symbols;
    disturbance noise;
    std::vector<std::complex<float>> channel;  ///< [K][R][U]
    std::vector<std::complex<float>> received; ///< [K][S][R]
    std::vector<std::uint8_t> sent;            ///< [K][S][U]

    /// Users take the constellations in turn.
    problem(int antennas,
            int users,
            int channels,
            int symbols,
            double snr_db,
            const std::vector<constellation>& constellations = { constellation("16qam") })
        : num_channels(channels), num_symbols(symbols)
    {
        settings.num_antennas = antennas;
        settings.num_users = users;
        settings.threads = 2;
        settings.constellations.clear();
        for (int user = 0; user < users; user++)
            settings.constellations.push_back(constellations[user % constellations.size()]);
        noise.noise_var = std::pow(10.0, -snr_db / 10) * users / antennas;

        for (int k = 0; k < channels; k++) {
            const std::size_t start = channel.size();
            for (int entry = 0; entry < antennas * users; entry++)
                channel.push_back(gaussian(1.0 / antennas));
            for (int s = 0; s < symbols; s++)
                transmit(&channel[start]);
        }
        channel.shrink_to_fit();
        received.shrink_to_fit();
    }

    outcome solve(bool soft = true) const
    {
        detector core(settings);
        const std::size_t vectors = static_cast<std::size_t>(num_channels) * num_symbols;
        outcome result;
        result.indices.resize(sent.size());
        result.symbols.resize(sent.size());
        result.llr.resize(soft ? vectors * core.bits_per_vector() : 0, NAN);
        result.valid.resize(vectors);
        result.counts = core.detect({ num_channels, num_symbols, channel.data(), received.data() },
                                    noise,
                                    { result.indices.data(),
                                      result.symbols.data(),
                                      soft ? result.llr.data() : nullptr,
                                      result.valid.data() });
        return result;
    }

    int errors(const outcome& result) const
    {
        int count = 0;
        for (std::size_t i = 0; i < sent.size(); i++)
            count += static_cast<int>(result.indices[i] != sent[i]);
        return count;
    }

private:
    std::complex<float> gaussian(double variance)
    {
        std::normal_distribution<float> axis(0, static_cast<float>(std::sqrt(variance / 2)));
        return { axis(d_random), axis(d_random) };
    }

    void transmit(const std::complex<float>* matrix)
    {
        std::vector<std::complex<float>> points;
        for (const constellation& each : settings.constellations) {
            sent.push_back(d_random() % each.points().size());
            points.push_back(each.points()[sent.back()]);
        }
        for (int antenna = 0; antenna < settings.num_antennas; antenna++) {
            std::complex<float> sum = gaussian(noise.noise_var.value_or(0));
            for (const auto& point : points)
                sum += *matrix++ * point;
            received.push_back(sum);
        }
    }

    std::mt19937 d_random{ 1 };
};

} // namespace gr::langevin::test
