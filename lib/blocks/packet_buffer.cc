// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/packet_buffer.h"

#include "blocks/statistics_message.h"

namespace gr::langevin {

packet_buffer::packet_buffer(const packet_format& format, std::int64_t vectors, int users)
    : d_users(users), d_joiners(users), d_incomplete(users)
{
    ok.resize(d_users * format.packets_in(vectors));
    lengths.resize(ok.size());
    payloads.resize(ok.size() * format.max_payload());
    d_frame.sent.resize(d_users);
    d_frame.good.resize(d_users);
    d_total = d_frame;
}

std::vector<pmt::pmt_t> packet_buffer::pdus(const pmt::pmt_t& metadata)
{
    std::vector<pmt::pmt_t> result;
    for (std::size_t index = 0; index < ok.size(); index++) {
        if (ok[index] == 0 || lengths[index] == 0)
            continue;
        const auto pdu = d_joiners[index % d_users].add(
            &payloads[payloads.size() / ok.size() * index], lengths[index]);
        if (!pdu)
            continue;
        pmt::pmt_t own = metadata;
        put(own, "user", pmt::from_long(static_cast<long>(index % d_users)));
        put(own, "packet", pmt::from_long(static_cast<long>(index / d_users)));
        result.push_back(pmt::cons(own, pmt::init_u8vector(pdu->size(), *pdu)));
    }
    return result;
}

void packet_buffer::count(const std::vector<std::uint8_t>& valid)
{
    for (std::size_t user = 0; user < d_users; user++) {
        d_frame.sent[user] = d_frame.good[user] = 0;
        for (std::size_t index = user; valid[user] != 0 && index < ok.size(); index += d_users) {
            d_frame.sent[user]++;
            d_frame.good[user] += ok[index];
        }
        d_incomplete[user] = d_joiners[user].incomplete();
        d_total.sent[user] += d_frame.sent[user];
        d_total.good[user] += d_frame.good[user];
    }
}

void packet_buffer::describe_frame(pmt::pmt_t& statistics) const
{
    put(statistics, "packets", integers(d_frame.sent));
    put(statistics, "packets_ok", integers(d_frame.good));
}

void packet_buffer::describe_totals(pmt::pmt_t& statistics) const
{
    put(statistics, "packets", integers(d_total.sent));
    put(statistics, "packets_ok", integers(d_total.good));
    put(statistics, "incomplete_pdus", integers(d_incomplete));
}

} // namespace gr::langevin
