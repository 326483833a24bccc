// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/impulsive_detection.h"

#include "detect/counters.h"
#include "modulation/point_scales.h"
#include "noise/impulses.h"
#include "support/require.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

using sample = std::complex<float>;

constexpr int max_passes = 4;
/// Wrong decisions inflate the first fit. It has settled once a pass lowers it by less than this.
constexpr double settled_ratio = 1.25;
constexpr double noise_floor = 1e-9;           ///< relative to the power of H x
constexpr std::int64_t batch_values = 1 << 20; ///< bounds the weighted channels in memory

template <typename T>
T* advanced(T* values, std::int64_t count)
{
    return values == nullptr ? nullptr : values + count;
}

class impulsive_frame
{
public:
    impulsive_frame(detector& white, const frame& input, const decisions& output)
        : d_white(white),
          d_input(input),
          d_output(output),
          d_antennas(white.settings().num_antennas),
          d_users(white.settings().num_users),
          d_vectors(std::int64_t{ input.num_channels } * input.num_symbols),
          d_symbols(output.symbols == nullptr ? d_vectors * d_users : 0),
          d_valid(output.valid == nullptr ? d_vectors : 0)
    {
        d_output.symbols = output.symbols == nullptr ? d_symbols.data() : output.symbols;
        d_output.valid = output.valid == nullptr ? d_valid.data() : output.valid;
    }

    statistics detect_white() { return d_white.detect(d_input, {}, d_output); }

    /// To the residuals of the last decisions.
    std::optional<impulse_mixture> fit() const
    {
        std::vector<double> powers;
        double signal = 0;
        for (std::int64_t v = 0; v < d_vectors; ++v) {
            if (d_output.valid[v] == 0)
                continue;
            const sample* row = channel_of(v);
            for (int antenna = 0; antenna < d_antennas; ++antenna, row += d_users) {
                std::complex<double> residual = d_input.received[v * d_antennas + antenna];
                for (int user = 0; user < d_users; ++user) {
                    const std::complex<double> gain = row[user];
                    residual -= gain * std::complex<double>(d_output.symbols[v * d_users + user]);
                    signal += std::norm(gain);
                }
                powers.push_back(std::norm(residual));
            }
        }
        return fit_impulses(powers, noise_floor * signal / static_cast<double>(powers.size() + 1));
    }

    statistics detect_weighted(const impulse_mixture& noise)
    {
        const std::vector<float> factors = weigh(noise);
        const std::int64_t batch =
            std::max<std::int64_t>(1, batch_values / (std::int64_t{ d_antennas } * d_users));
        statistics total;
        for (std::int64_t first = 0; first < d_vectors; first += batch)
            accumulate(total,
                       detect_batch(first, std::min(batch, d_vectors - first), factors, noise));
        total.noise_var = noise.mean();
        return total;
    }

private:
    const sample* channel_of(std::int64_t vector) const
    {
        const std::int64_t index =
            d_input.symbol_major ? vector % d_input.num_channels : vector / d_input.num_symbols;
        return d_input.channel + index * d_antennas * d_users;
    }

    /// A factor per sample, in the frame's order.
    std::vector<float> weigh(const impulse_mixture& noise) const
    {
        std::vector<float> factors(d_vectors * d_antennas, 1);
        point_scales scales(d_white.settings().constellations);
        for (std::int64_t k = 0; k < d_input.num_channels; ++k) {
            std::optional<impulse_locator> locator;
            for (std::int64_t s = 0; s < d_input.num_symbols; ++s) {
                const std::int64_t v = d_input.symbol_major ? s * d_input.num_channels + k
                                                            : k * d_input.num_symbols + s;
                if (d_output.valid[v] == 0)
                    continue;
                if (!locator)
                    locator.emplace(
                        scales.absorb(channel_of(v), d_antennas), d_antennas, d_users, noise);
                locator->weigh(d_input.received + v * d_antennas, &factors[v * d_antennas]);
            }
        }
        return factors;
    }

    statistics detect_batch(std::int64_t first,
                            std::int64_t count,
                            const std::vector<float>& factors,
                            const impulse_mixture& noise)
    {
        d_channels.clear();
        d_received.clear();
        for (std::int64_t v = first; v < first + count; ++v) {
            const sample* gain = channel_of(v);
            for (std::int64_t at = v * d_antennas; at < (v + 1) * d_antennas; ++at) {
                d_received.push_back(factors[at] * d_input.received[at]);
                for (int user = 0; user < d_users; ++user)
                    d_channels.push_back(factors[at] * *gain++);
            }
        }
        frame batch{ static_cast<int>(count), 1, d_channels.data(), d_received.data() };
        batch.number = d_input.number + first;
        batch.prior = advanced(d_input.prior, first * d_white.bits_per_vector());
        disturbance background;
        background.noise_var = noise.background;
        return d_white.detect(batch,
                              background,
                              { advanced(d_output.indices, first * d_users),
                                d_output.symbols + first * d_users,
                                advanced(d_output.llr, first * d_white.bits_per_vector()),
                                d_output.valid + first });
    }

    detector& d_white;
    frame d_input;
    decisions d_output;
    int d_antennas;
    int d_users;
    std::int64_t d_vectors;
    std::vector<sample> d_symbols; ///< these two stand in for outputs that were not asked for
    std::vector<std::uint8_t> d_valid;
    std::vector<sample> d_channels;
    std::vector<sample> d_received;
};

} // namespace

void check_impulsive(const disturbance& noise, const detector_settings& settings)
{
    if (noise.model != disturbance::noise_model::impulsive)
        return;
    require(!noise.estimate_distortion && std::all_of(noise.distortion.begin(),
                                                      noise.distortion.end(),
                                                      [](double power) { return power == 0; }),
            "impulsive noise cannot be combined with distortion");
    require(settings.budget == 0,
            "impulsive noise takes several passes, so it cannot keep a budget of ",
            settings.budget);
}

statistics detect_under_impulses(detector& white, const frame& input, const decisions& output)
{
    impulsive_frame work(white, input, output);
    statistics counts = work.detect_white();
    std::optional<impulse_mixture> used;
    for (int pass = 0; pass < max_passes; ++pass) {
        const auto noise = work.fit();
        if (!noise || (used && used->background < settled_ratio * noise->background))
            break;
        const std::int64_t steps = counts.trajectory_steps;
        counts = work.detect_weighted(*noise);
        counts.trajectory_steps += steps;
        used = noise;
    }
    return counts;
}

} // namespace gr::langevin
