// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/neighbours.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>

#include <algorithm>
#include <climits>
#include <map>
#include <set>
#include <string>
#include <vector>

namespace gr::langevin {
namespace {

/// The names of the block and of those that streams lead to, by their ids.
std::map<long, std::string> reachable(const gr::block& block, bool also_downstream)
{
    std::map<long, std::string> seen{ { block.unique_id(), block.name() } };
    std::vector<gr::block_detail_sptr> open{ block.detail() };
    const auto visit = [&](const gr::block_sptr& other) {
        if (seen.emplace(other->unique_id(), other->name()).second && other->detail())
            open.push_back(other->detail());
    };
    while (!open.empty()) {
        const auto buffers = open.back();
        open.pop_back();
        for (int port = 0; port < buffers->ninputs(); ++port)
            if (const auto reader = buffers->input(port))
                visit(reader->buffer()->link());
        for (int port = 0; also_downstream && port < buffers->noutputs(); ++port)
            for (std::size_t index = 0; index < buffers->output(port)->nreaders(); ++index)
                visit(buffers->output(port)->reader(index)->link());
    }
    return seen;
}

} // namespace

std::optional<int> items_left(const gr::block& block)
{
    std::optional<int> left;
    const auto buffers = block.detail();
    for (int port = 0; port < buffers->ninputs(); ++port) {
        const auto reader = buffers->input(port);
        const gr::thread::scoped_lock lock(*reader->mutex());
        if (reader->done())
            left = std::min(reader->items_available(), left.value_or(reader->items_available()));
    }
    return left;
}

int items_waiting(const gr::block& block)
{
    int waiting = INT_MAX;
    const auto buffers = block.detail();
    for (int port = 0; port < buffers->ninputs(); ++port) {
        const auto reader = buffers->input(port);
        const gr::thread::scoped_lock lock(*reader->mutex());
        waiting = std::min(waiting, reader->items_available());
    }
    return waiting;
}

int input_capacity(const gr::block& block, int port)
{
    return block.detail()->input(port)->max_possible_items_available();
}

bool has_live_source(const gr::block& block)
{
    // GNU Radio has no mark for these. "source" is gr-soapy's.
    static const std::set<std::string> live{
        "device_source", "fmcomms2_source", "fmcomms5_source", "rfnoc_rx_streamer", "simulated_air",
        "source",        "sub_source",      "throttle",        "udp_source",        "usrp_source"
    };
    const auto upstream = reachable(block, false);
    return std::any_of(upstream.begin(), upstream.end(), [](const auto& each) {
        return live.count(each.second) != 0;
    });
}

long stream_group(const gr::block& block) { return reachable(block, true).begin()->first; }

} // namespace gr::langevin
