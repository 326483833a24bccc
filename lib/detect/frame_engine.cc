// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/frame_engine.h"

#include "detect/lanes/feeds.h"
#include "noise/noise_estimator.h"

#include <algorithm>
#include <limits>

namespace gr::langevin {
namespace {

constexpr int firm_freedom = 32;

bool suits_lanes(const frame_source& source, const detector_settings& settings)
{
    if (source.distortion != nullptr || source.noise_is_real)
        return false;
    if (settings.num_users > most_lane_users)
        return !source.noise_is_estimated;
    // Each lane factorises its own channel, where many vectors could share a large one.
    const bool shares = source.input.prior == nullptr && settings.method != "ep";
    return !shares || settings.num_users <= 5 || source.input.num_symbols < 8;
}

} // namespace

frame_engine::frame_engine(const detector_settings& given)
    : detection_engine(given),
      d_scales(settings().constellations),
      d_whitener(given.num_antennas, normalised(settings().constellations))
{
}

statistics frame_engine::detect_frame(const frame& input,
                                      const disturbance& noise,
                                      const decisions& output,
                                      const deadline& until)
{
    const std::int64_t positions = std::int64_t{ input.num_channels } * input.num_symbols;
    check_prior(input.prior, positions);
    double noise_var = 0;
    const frame_source source = open(input, noise, noise_var);
    const result_arrays results{ output, { nullptr, nullptr, until } };
    frame_feed feed(source, settings().num_users);
    statistics counts = suits_lanes(source, settings())
                            ? detect_in_lanes(feed, positions, input.prior, results)
                            : detect(source, positions, input.prior, results);
    // An estimate with little outside the span of H to go by yields to the decisions.
    if (source.noise_is_estimated &&
        positions * (source.antennas - settings().num_users) < firm_freedom) {
        noise_var *= counts.noise_var;
        counts.misfit = 0;
    }
    counts.noise_var = noise_var;
    return counts;
}

void frame_engine::reduce(const frame& input, const disturbance& noise, systems& output)
{
    const int users = settings().num_users;
    output = {};
    output.num_users = users;
    output.num_positions = std::int64_t{ input.num_channels } * input.num_symbols;
    if (output.num_positions == 0)
        return;
    for (std::int64_t block = 1; block <= input.num_channels; ++block)
        output.first_vector.push_back(block * input.num_symbols);
    output.gram.resize(output.num_blocks() * users * users);
    output.matched.resize(output.num_positions * users);
    output.positions.resize(output.num_positions, -1);

    double noise_var = 0;
    const frame_source source = open(input, noise, noise_var);
    const double noise_factor = understated_noise(source);
    std::vector<gaussian_posterior> spaces(pool().size());
    pool().for_each(output.num_blocks(), [&](std::int64_t block, int thread) {
        factored_channel& channel = worker(thread).spare_channel();
        source.load(block, input.num_symbols, channel, spaces[thread]);
        if (channel.num_vectors() == 0)
            return;
        source.adjust_noise(channel);
        channel.scale_noise(noise_factor);
        const float weight = 1 / channel.noise_var();
        const auto copy = [=](const std::complex<float>* row, std::complex<float>* to) {
            std::transform(row, row + users, to, [=](auto value) { return value * weight; });
        };
        for (int user = 0; user < users; ++user)
            copy(complex_row(channel.equations().gram, user),
                 &output.gram[(block * users + user) * users]);
        for (int v = 0; v < channel.num_vectors(); ++v) {
            const std::int64_t at = output.first_vector[block] + v;
            copy(complex_row(channel.equations().matched, v), &output.matched[at * users]);
            output.positions[at] = channel.position(v);
        }
    });
}

frame_source frame_engine::open(frame input, const disturbance& noise, double& reported)
{
    const int antennas = settings().num_antennas;
    input.channel = d_scales.absorb(input.channel, std::int64_t{ input.num_channels } * antennas);
    const whitened_frame white = d_whitener.apply(input, noise, pool());
    frame_source source;
    source.input = white.data;
    source.antennas = antennas;
    source.seed = settings().seed;
    source.distortion = white.distortion;
    source.noise_var = white.noise_var.value_or(0);
    source.noise_is_real =
        white.noise_is_estimated && is_real(input, antennas, settings().num_users);
    if (!white.noise_var)
        estimate_noise(source);
    reported = white.reported_noise_var.value_or(source.noise_var);
    return source;
}

void frame_engine::estimate_noise(frame_source& source)
{
    const auto survey = [&](const std::vector<int>& channels, double noise_var) {
        std::vector<noise_evidence> evidence(channels.size());
        pool().for_each(
            static_cast<std::int64_t>(channels.size()), [&](std::int64_t i, int thread) {
                factored_channel& channel = worker(thread).spare_channel();
                channel.load(
                    source.input, source.antennas, channels[i], 0, std::numeric_limits<int>::max());
                evidence[i] = measure_noise(channel, noise_var);
            });
        return evidence;
    };
    source.noise_var =
        pooled_noise_var(source.input, source.antennas, settings().num_users, survey);
    // With no antennas to spare, only decisions can tell noise that is below the weakest mode.
    if (source.antennas <= settings().num_users) {
        frame_source tried = source;
        tried.noise_is_real = false;
        source.noise_var *= overstated_noise(tried);
    }
    source.noise_is_estimated = true;
}

} // namespace gr::langevin
