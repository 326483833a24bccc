// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/api.h>

#include <cstdint>
#include <memory>

namespace gr::langevin {

struct ldpc_layout;

/// One code block of 3GPP TS 38.212, without a CRC. A bit takes a byte. Copies are cheap.
/// Sizes that fit no code block throw std::invalid_argument.
class LANGEVIN_API ldpc_code
{
public:
    /// `k` bits become `n`: the standard's choice of graph and lifting size, fillers,
    /// redundancy version 0, and the interleaver for `bits_per_symbol`.
    ldpc_code(int k, int n, int bits_per_symbol);
    /// The same on base graph 1 or 2, which 5G chooses by the MCS's rate; 0 chooses by k / n.
    ldpc_code(int k, int n, int bits_per_symbol, int graph);

    /// The first `rows` rows of a base graph, with no fillers, rate matching or interleaver.
    /// All is sent but the first 2 `lifting` bits.
    static ldpc_code from_graph(int graph, int lifting, int rows);

    int k() const;
    int n() const;
    int graph() const;
    int lifting() const;

    void encode(const std::uint8_t* bits, std::uint8_t* sent) const;

private:
    friend class ldpc_decoder;
    explicit ldpc_code(std::shared_ptr<const ldpc_layout> layout);
    std::shared_ptr<const ldpc_layout> d_layout;
};

/// Where to write decoded blocks. Null outputs are not computed.
struct decoded_blocks {
    std::uint8_t* bits = nullptr; ///< [block][k]
    /// [block]: 1 if the result is a code word, and one that chance would hardly fit so well.
    std::uint8_t* ok = nullptr;
    float* extrinsic = nullptr; ///< [block][n], what the code adds to each LLR
};

/// A layered decoder with its work space. One call at a time.
class LANGEVIN_API ldpc_decoder
{
public:
    static constexpr int default_iterations = 20;

    explicit ldpc_decoder(const ldpc_code& code);
    ~ldpc_decoder();
    ldpc_decoder(const ldpc_decoder&) = delete;
    ldpc_decoder& operator=(const ldpc_decoder&) = delete;

    /// `llr` is [blocks][n], positive for 1. A block with a NaN is not ok. A block's result does
    /// not depend on the others, but short ones decode faster together.
    void decode(const float* llr,
                std::int64_t blocks,
                const decoded_blocks& output,
                int iterations = default_iterations,
                bool stop_early = true);

private:
    class impl;
    std::unique_ptr<impl> d_impl;
};

} // namespace gr::langevin
