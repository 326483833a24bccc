// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/fragments.h"
#include "coding/packets.h"

#include <pmt/pmt.h>

#include <cstdint>
#include <vector>

namespace gr::langevin {

/// One frame's packets, and how many each user has had so far.
class packet_buffer
{
public:
    packet_buffer(const packet_format& format, std::int64_t vectors, int users);

    packet_outputs outputs() { return { payloads.data(), lengths.data(), ok.data() }; }

    /// Exchanges the packets, and leaves each buffer its counts.
    void swap_frame(packet_buffer& other)
    {
        payloads.swap(other.payloads);
        lengths.swap(other.lengths);
        ok.swap(other.ok);
    }

    /// The PDUs that this frame completes. Each adds "user" and "packet" to `metadata`.
    std::vector<pmt::pmt_t> pdus(const pmt::pmt_t& metadata);

    /// Only users who are present count.
    void count(const std::vector<std::uint8_t>& valid);
    /// Add "packets" and "packets_ok", a count per user, to a dictionary.
    void describe_frame(pmt::pmt_t& statistics) const;
    void describe_totals(pmt::pmt_t& statistics) const;

    std::vector<std::uint8_t> payloads;
    std::vector<std::int32_t> lengths;
    std::vector<std::uint8_t> ok;

private:
    struct tally {
        std::vector<std::int64_t> sent;
        std::vector<std::int64_t> good;
    };

    std::size_t d_users;
    std::vector<pdu_joiner> d_joiners;
    std::vector<std::int64_t> d_incomplete; ///< their counts, for other threads to read
    tally d_frame;
    tally d_total;
};

} // namespace gr::langevin
