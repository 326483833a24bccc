// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/neighbours.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>

#include <algorithm>
#include <set>
#include <vector>

namespace gr::langevin {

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

long stream_group(const gr::block& block)
{
    std::set<long> seen{ block.unique_id() };
    std::vector<gr::block_detail_sptr> open{ block.detail() };
    const auto visit = [&](const gr::block_sptr& other) {
        if (seen.insert(other->unique_id()).second)
            open.push_back(other->detail());
    };
    while (!open.empty()) {
        const auto buffers = open.back();
        open.pop_back();
        for (int port = 0; buffers && port < buffers->ninputs(); ++port)
            if (const auto reader = buffers->input(port))
                visit(reader->buffer()->link());
        for (int port = 0; buffers && port < buffers->noutputs(); ++port)
            for (std::size_t index = 0; index < buffers->output(port)->nreaders(); ++index)
                visit(buffers->output(port)->reader(index)->link());
    }
    return *seen.begin();
}

} // namespace gr::langevin
