// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "coding/crc.h"
#include "nr/grant.h"

#include <algorithm>
#include <cstdint>
#include <vector>

namespace gr::langevin::nr {

/// How a transport block becomes code blocks, and which of their bits a grant sends (TS 38.212,
/// 5.2.2, 5.4.2 and 6.2). A block's buffer is its code word without the first two columns.
struct segmentation {
    /// Throws std::invalid_argument if the grant's tb_size or tbs_lbrm cannot be.
    explicit segmentation(const grant& user);

    int payload_bytes;
    int graph;
    int lifting;
    int count;       ///< of code blocks
    int block_bytes; ///< with the block's CRC, if there are several
    int width;       ///< bits per symbol
    int layers;
    int elements; ///< resource elements

    /// The buffer's fillers are those from `first_filler` to before `first_parity`.
    int first_filler;
    int first_parity;
    int buffer_length; ///< the part that may be sent
    int start;         ///< of this redundancy version

    crc_kind payload_crc() const { return payload_bytes > 478 ? crc_kind::a24 : crc_kind::c16; }
    /// What a block holds of the payload and its CRC.
    int part_bytes() const { return count > 1 ? block_bytes - 3 : block_bytes; }
    /// Where the block's resource elements start among the grant's; `block` may be `count`.
    int first_element(int block) const
    {
        return block * (elements / count) + std::max(0, block - (count - elements % count));
    }
    int symbols(int block) const
    {
        return layers * (first_element(block + 1) - first_element(block));
    }
    /// The rows of the graph that cover all that this grant sends.
    int rows() const;
    /// Of the buffer that so many rows fill.
    int length_of(int num_rows) const { return first_parity + num_rows * lifting; }

    /// Calls `visit(sent, place, length)` for each run of a block's bits before the interleaver,
    /// with its place in the buffer.
    template <typename Visit>
    void for_each_run(int block, Visit visit) const
    {
        const int total = symbols(block) * width;
        for (int sent = 0, place = start; sent < total;) {
            if (place >= first_filler && place < first_parity)
                place = first_parity;
            if (place >= buffer_length)
                place = 0;
            const int end = place < first_filler ? first_filler : buffer_length;
            const int length = std::min(end - place, total - sent);
            visit(sent, place, length);
            sent += length;
            place += length;
        }
    }

    /// Whether soft bits of the other are of the same code words.
    bool has_words_of(const segmentation& other) const
    {
        return payload_bytes == other.payload_bytes && graph == other.graph;
    }
};

} // namespace gr::langevin::nr
