// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/frame_receiver.h"

#include "support/require.h"

namespace gr::langevin {

class receiver::impl
{
public:
    frame_receiver core;
    detected_frame result{};
    std::vector<std::uint8_t> payloads{};
    std::vector<std::int32_t> lengths{};
    std::vector<std::uint8_t> ok{};
};

receiver::receiver(const frame_layout& layout, int num_antennas, const receiver_settings& settings)
    : d_impl(new impl{ frame_receiver(frame_shape(layout, num_antennas), settings) })
{
}

receiver::~receiver() = default;

const detected_frame&
receiver::detect(const void* samples, sample_type type, bool soft, double deadline)
{
    require(deadline >= 0,
            "deadline must be a positive number of seconds, or 0 for none, not ",
            deadline);
    impl& self = *d_impl;
    detected_frame& result = self.result;
    const std::int64_t vectors = self.core.shape().plan.num_positions;
    const int users = self.core.shape().users;
    result.labels.resize(vectors * users);
    result.points.resize(vectors * users);
    result.llr.resize(soft ? vectors * self.core.bits_per_vector() : 0);
    frame_outputs output;
    output.decided = { result.labels.data(),
                       result.points.data(),
                       soft ? result.llr.data() : nullptr };
    const std::optional<packet_format>& format = self.core.settings().packets;
    if (format) {
        self.ok.resize(std::size_t{ 1 } * format->packets_in(vectors) * users);
        self.lengths.resize(self.ok.size());
        self.payloads.resize(self.ok.size() * format->max_payload());
        output.packets = { self.payloads.data(), self.lengths.data(), self.ok.data() };
    }
    result.report = self.core.detect(samples, type, 0, output, langevin::deadline(deadline));

    result.packets.clear();
    for (int at = 0; at < static_cast<int>(self.ok.size()); ++at)
        if (self.ok[at] != 0) {
            const std::uint8_t* const first =
                &self.payloads[std::size_t{ 1 } * at * format->max_payload()];
            result.packets.push_back(
                { at % users, at / users, { first, first + self.lengths[at] } });
        }
    return result;
}

} // namespace gr::langevin
