// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/frame_receiver.h"

#include "receiver/demodulator.h"
#include "receiver/link_estimator.h"

#include <algorithm>

namespace gr::langevin {
namespace {

receiver_settings completed(receiver_settings settings, const frame_shape& shape)
{
    check_refinements(settings.refinements);
    settings.detector.num_antennas = settings.detector.num_users = shape.users;
    return settings;
}

} // namespace

class frame_receiver::impl
{
public:
    impl(const frame_shape& shape, const receiver_settings& given)
        : settings(completed(given, shape)),
          transforms(shape, settings.detector.threads),
          link(shape, settings.detector.constellations, settings.detector.threads),
          decider(settings.detector)
    {
    }

    receiver_settings settings;
    demodulator transforms;
    link_estimator link;
    detector decider;
    frame_report report;
    stage_times times;
};

frame_receiver::frame_receiver(const frame_shape& shape, const receiver_settings& settings)
    : d_impl(std::make_unique<impl>(shape, settings))
{
}

frame_receiver::~frame_receiver() = default;

const frame_shape& frame_receiver::shape() const { return d_impl->link.shape(); }
const receiver_settings& frame_receiver::settings() const { return d_impl->settings; }
int frame_receiver::bits_per_vector() const { return d_impl->decider.bits_per_vector(); }
const stage_times& frame_receiver::times() const { return d_impl->times; }

const frame_report& frame_receiver::detect(const void* samples,
                                           sample_type type,
                                           std::uint64_t number,
                                           const frame_outputs& output)
{
    const frame_shape& size = shape();
    const std::size_t users = size.users;
    const std::size_t antennas = size.antennas;
    const int vectors = size.symbols * size.subcarriers;
    std::vector<sample> pilots(users * size.tones.size() * antennas);
    std::vector<sample> symbols(size.symbols * size.tones.size() * antennas);
    std::vector<float> measurements(3 * users + 2 * antennas);
    std::vector<sample> channel(vectors * users * users);
    std::vector<sample> received(vectors * users);
    const spectra between{ pilots.data(), symbols.data(), measurements.data() };
    d_impl->transforms.process(samples, type, between);
    const link_report link = d_impl->link.process(
        { between.pilots, between.symbols, between.measurements },
        settings().refinements,
        { channel.data(), received.data(), output.equalized, nullptr, output.channel });
    disturbance white;
    white.noise_var = 1;
    frame_report& report = d_impl->report;
    decisions decided = output.decided;
    std::vector<float> llr(output.packets.ok ? std::size_t{ 1 } * vectors * bits_per_vector() : 0);
    decided.llr = decided.llr || llr.empty() ? decided.llr : llr.data();
    report.counts = d_impl->decider.detect(
        { vectors, 1, channel.data(), received.data(), false, number }, white, decided);
    if (output.packets.ok)
        read_packets(settings().packets.value(), decided.llr, vectors, size.users, output.packets);
    report.valid = link.valid;
    report.estimated_ser.resize(users);
    std::transform(link.valid.begin(), link.valid.end(), report.estimated_ser.begin(), [](bool v) {
        return v ? 0.0F : 1.0F;
    });
    report.distortion = link.distortion;
    report.compression = link.compression;
    report.carrier_offset = link.carrier_offset;
    report.noise_var = link.noise_var;
    report.refinements = link.refinements;
    report.delay.assign(between.user_delay(size), between.user_delay(size) + users);
    report.timing.assign(between.timing(size), between.timing(size) + antennas);
    return report;
}

} // namespace gr::langevin
