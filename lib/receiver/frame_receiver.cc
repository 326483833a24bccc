// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/frame_receiver.h"

#include "detect/system_detector.h"
#include "receiver/diagnosis/diagnosis.h"
#include "receiver/model/link_outputs.h"
#include "receiver/ofdm/demodulator.h"
#include "receiver/packets/packet_stage.h"

#include <chrono>
#include <utility>

namespace gr::langevin {
namespace {

receiver_settings completed(receiver_settings settings, const frame_shape& shape)
{
    check_refinements(settings.refinements);
    settings.detector.num_antennas = shape.antennas;
    settings.detector.num_users = shape.users;
    return settings;
}

/// Of the time that is left, a step that others follow may use this.
constexpr double step_share = 0.6;

class stopwatch
{
public:
    /// Adds the time since the last lap to `seconds`.
    void lap(double& seconds)
    {
        const auto now = std::chrono::steady_clock::now();
        seconds += std::chrono::duration<double>(now - std::exchange(d_last, now)).count();
    }

private:
    std::chrono::steady_clock::time_point d_last = std::chrono::steady_clock::now();
};

} // namespace

class frame_receiver::impl
{
public:
    impl(frame_shape given_shape, const receiver_settings& given)
        : shape(std::move(given_shape)),
          settings(completed(given, shape)),
          pool(settings.detector.threads),
          transforms(shape, pool),
          grid(shape.plan),
          link(shape.plan, settings.detector.constellations, pool),
          decider(settings.detector),
          doubts(static_cast<std::size_t>(shape.symbols) * shape.subcarriers * shape.users)
    {
        if (settings.packets)
            packets.emplace(*settings.packets,
                            decider.settings(),
                            std::int64_t{ shape.symbols } * shape.subcarriers,
                            settings.passes,
                            settings.refinements);
    }

    void estimate(const void* samples, sample_type type, const deadline& until, stopwatch& watch)
    {
        transforms.process(samples, type, grid);
        watch.lap(times.ofdm);
        link.start(grid);
        watch.lap(times.pilots);
        link.refine(settings.refinements, until);
        watch.lap(times.tracking);
    }

    /// Returns where the decisions went. Without feedback, packets rest on this one's LLRs.
    decisions decide(std::uint64_t number, const frame_outputs& output, const deadline& until)
    {
        decisions decided = output.decided;
        if (decodes(output) && decided.indices == nullptr) {
            labels.resize(doubts.size());
            decided.indices = labels.data();
        }
        if (decodes(output) && decided.llr == nullptr && settings.passes == 1) {
            llrs.resize(doubts.size() * settings.packets->bits_per_symbol());
            decided.llr = llrs.data();
        }
        std::fill(doubts.begin(), doubts.end(), 0.0F);
        const detection_extras extras{ doubts.data(), nullptr, until };
        report.counts = decider.takes_lanes() && !link.lanes().favours_blocks()
                            ? decider.detect(link.lanes(), nullptr, decided, number, extras)
                            : decider.detect(link.prepared(), nullptr, decided, number, extras);
        return decided;
    }

    bool decodes(const frame_outputs& output) const
    {
        return packets && output.packets.ok != nullptr;
    }

    int count_lost_packets() const
    {
        std::vector<std::uint8_t> lost(std::size_t{ 1 } * shape.slots * shape.antennas);
        const auto mark = [&](const auto& rows) {
            for (const auto& each : rows)
                for (std::size_t antenna = 0, count = shape.antennas; antenna < count; ++antenna)
                    if (grid.heard[each.row * count + antenna] == 0 &&
                        !is_dead(link, static_cast<int>(antenna)))
                        lost[each.where.slot * count + antenna] = 1;
        };
        mark(shape.pattern.turns());
        mark(shape.pattern.symbols());
        return static_cast<int>(std::count(lost.begin(), lost.end(), 1));
    }

    void write_estimates(const frame_outputs& output)
    {
        describe_link(link, report);
        report.lost_packets = link.lanes().heard_positions() > 0 ? count_lost_packets() : 0;
        if (output.equalized != nullptr)
            write_equalized(link, output.equalized);
        if (output.channel != nullptr)
            write_channel(link, shape.subcarriers, output.channel);
    }

    const frame_shape shape;
    const receiver_settings settings;
    thread_pool pool;
    demodulator transforms;
    received_grid grid;
    link_estimator link;
    system_detector decider;
    std::vector<float> doubts;
    std::optional<packet_stage> packets;
    std::vector<std::uint8_t> labels;
    std::vector<float> llrs;
    frame_report report;
    stage_times times;
};

frame_receiver::frame_receiver(const frame_shape& shape, const receiver_settings& settings)
    : d_impl(std::make_unique<impl>(shape, settings))
{
}

frame_receiver::~frame_receiver() = default;

const frame_shape& frame_receiver::shape() const { return d_impl->shape; }
const receiver_settings& frame_receiver::settings() const { return d_impl->settings; }
int frame_receiver::bits_per_vector() const { return d_impl->decider.bits_per_vector(); }
const stage_times& frame_receiver::times() const { return d_impl->times; }

const frame_report& frame_receiver::detect(const void* samples,
                                           sample_type type,
                                           std::uint64_t number,
                                           const frame_outputs& output,
                                           const deadline& until)
{
    impl& self = *d_impl;
    stopwatch watch;
    self.estimate(samples, type, until.part(step_share), watch);
    const decisions decided =
        self.decide(number, output, self.packets ? until.part(step_share) : until);
    self.write_estimates(output);
    diagnose(self.link, self.doubts.data(), self.report);
    if (self.decodes(output))
        self.report.counts.cut_short |=
            self.packets->decode(self.link,
                                 { decided.indices,
                                   self.doubts.data(),
                                   self.settings.passes == 1 ? decided.llr : nullptr,
                                   self.report.counts.trajectory_steps,
                                   number },
                                 output.packets,
                                 until);
    self.report.counts.cut_short |= self.link.was_cut_short();
    watch.lap(self.times.detection);
    return self.report;
}

const frame_report& frame_receiver::estimate(const void* samples,
                                             sample_type type,
                                             sample* channels,
                                             sample* received,
                                             const frame_outputs& output)
{
    stopwatch watch;
    d_impl->estimate(samples, type, {}, watch);
    write_vectors(d_impl->link, channels, received);
    d_impl->write_estimates(output);
    return d_impl->report;
}

} // namespace gr::langevin
