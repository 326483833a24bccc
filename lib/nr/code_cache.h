// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/ldpc.h>

#include <algorithm>
#include <array>
#include <list>
#include <optional>

namespace gr::langevin::nr {

/// The codes that a thread used last, and their decoders: making one costs more than using it.
class code_cache
{
public:
    /// A reference lasts until the next call.
    const ldpc_code& code(int graph, int lifting, int rows)
    {
        return find({ graph, lifting, rows }).code;
    }

    ldpc_decoder& decoder(int graph, int lifting, int rows)
    {
        entry& found = find({ graph, lifting, rows });
        return found.decoder ? *found.decoder : found.decoder.emplace(found.code);
    }

private:
    static constexpr std::size_t capacity = 24;

    struct entry {
        explicit entry(const std::array<int, 3>& sizes)
            : key(sizes), code(ldpc_code::from_graph(sizes[0], sizes[1], sizes[2]))
        {
        }
        std::array<int, 3> key;
        ldpc_code code;
        std::optional<ldpc_decoder> decoder;
    };

    entry& find(const std::array<int, 3>& key)
    {
        const auto found = std::find_if(
            d_entries.begin(), d_entries.end(), [&](const entry& each) { return each.key == key; });
        if (found == d_entries.end())
            d_entries.emplace_front(key);
        else
            d_entries.splice(d_entries.begin(), d_entries, found);
        if (d_entries.size() > capacity)
            d_entries.pop_back();
        return d_entries.front();
    }

    std::list<entry> d_entries;
};

} // namespace gr::langevin::nr
