// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "coding/base_graphs.h"
#include "kernels/ldpc_layers.h"

namespace gr::langevin {

inline constexpr int max_information_bits = information_columns(1) * max_lifting;

/// The most bits that the standard puts into one code block at this rate.
int most_information_bits(double rate);

/// TS 38.212, 6.2.2, for a transport block of `size` bits without its CRC.
int standard_graph(int size, double rate);
/// TS 38.212, 5.2.2, for a code block of `k` bits.
int standard_lifting(int graph, int k);

/// Short blocks share a decoder's lanes. More of them would wait longer for the slowest.
constexpr int blocks_sharing_lanes(int lifting) { return lifting < 128 ? 128 / lifting : 1; }

/// What the encoder and the decoders of one code share. Bit i of column c is at place c Z + i of
/// the whole word, which is the information, the fillers and the parity.
struct ldpc_layout {
    int k = 0;
    int bits_per_symbol = 1;
    int graph = 0;
    int lifting = 0;
    std::vector<std::vector<circulant>> rows;
    std::vector<int> sent; ///< [n], places in the word

    kernels::ldpc_rows turned_rows;
    std::vector<int> rest;         ///< [column], by how much the decoder keeps it turned
    std::vector<int> sent_at_rest; ///< [n], places in the word with its columns so turned

    int first_parity() const { return information_columns(graph) * lifting; }
    int word_length() const { return turned_rows.columns * lifting; }
    int at_rest(int place) const
    {
        const int column = place / lifting;
        return column * lifting + (place + lifting - rest[column]) % lifting;
    }
};

} // namespace gr::langevin
