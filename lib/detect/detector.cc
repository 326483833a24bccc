// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/detection_engine.h"
#include "detect/frame_source.h"
#include "modulation/point_scales.h"
#include "noise/noise_estimator.h"
#include "noise/whitener.h"
#include "support/require.h"

#include <gnuradio/langevin/detector.h>

#include <limits>

namespace gr::langevin {

class detector::impl : public detection_engine
{
public:
    explicit impl(const detector_settings& given)
        : detection_engine(given),
          d_scales(settings().constellations),
          d_whitener(given.num_antennas, normalised(settings().constellations))
    {
    }

    statistics detect_frame(frame input, const disturbance& noise, const decisions& output)
    {
        const int antennas = settings().num_antennas;
        const std::int64_t positions = std::int64_t{ input.num_channels } * input.num_symbols;
        check_prior(input.prior, positions);
        input.channel =
            d_scales.absorb(input.channel, std::int64_t{ input.num_channels } * antennas);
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
        statistics counts = detect(source, positions, input.prior, { output, {} });
        counts.noise_var = white.reported_noise_var.value_or(source.noise_var);
        return counts;
    }

private:
    void estimate_noise(frame_source& source)
    {
        const auto survey = [&](const std::vector<int>& channels, double noise_var) {
            std::vector<noise_evidence> evidence(channels.size());
            pool().for_each(static_cast<std::int64_t>(channels.size()),
                            [&](std::int64_t i, int thread) {
                                factored_channel& channel = worker(thread).spare_channel();
                                channel.load(source.input,
                                             source.antennas,
                                             channels[i],
                                             0,
                                             std::numeric_limits<int>::max());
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

    point_scales d_scales;
    whitener d_whitener;
};

detector::detector(const detector_settings& settings) : d_impl(std::make_unique<impl>(settings)) {}

detector::~detector() = default;

void detector::check(const disturbance& noise) const
{
    check_disturbance(noise, settings().num_antennas, settings().num_users);
}

statistics detector::detect(const frame& input, const disturbance& noise, const decisions& output)
{
    check(noise);
    require(input.num_channels >= 0 && input.num_symbols >= 0,
            "a frame cannot have ",
            input.num_channels,
            " channels and ",
            input.num_symbols,
            " symbols");
    if (input.num_channels == 0 || input.num_symbols == 0)
        return {};
    require(input.channel != nullptr && input.received != nullptr,
            "the frame's channel or received pointer is null");
    return d_impl->detect_frame(input, noise, output);
}

const detector_settings& detector::settings() const { return d_impl->settings(); }

int detector::bits_per_vector() const { return d_impl->users().bits(); }

} // namespace gr::langevin
