// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "support/deadline.h"
#include "support/thread_pool.h"

#include <gnuradio/langevin/ldpc.h>

#include <atomic>
#include <functional>
#include <memory>
#include <vector>

namespace gr::langevin {

/// Every user's block `index` starts at position index * stride.
struct block_format {
    ldpc_code code;
    int bits_per_symbol;
    int stride;
    /// If set, a block has only decoded when this accepts its bits. Any thread may call it.
    std::function<bool(const std::uint8_t* bits, int user, int index)> check;
};

/// The code blocks of one frame, and what the decoder knows of them.
class code_blocks
{
public:
    code_blocks(block_format format, int users);

    /// Forgets the last frame. Once `until` has passed, attempts are short and feedback ends.
    void start(std::int64_t positions, const deadline& until = {});
    /// Whether that has cut any work short.
    bool cut_short() const { return d_cut_short; }
    enum class purpose : std::uint8_t {
        attempt,   ///< at the blocks that have not decoded
        feed_back, ///< the same, and those that fail change `prior`
        revise     ///< those that have decoded; one that fails now is no longer `ok`
    };
    /// Decodes blocks of the `present` users (as in systems) from `llr` [position][U][bit].
    /// Returns how many of those it tried are decoded.
    int decode(const float* llr,
               const std::vector<std::uint8_t>& present,
               purpose aim,
               thread_pool& pool);

    /// Leaves in `prior` only the blocks that have decoded.
    void forget_feedback();

    struct backlog {
        int blocks = 0;
        int users = 0;
    };
    /// What has not decoded, of these users.
    backlog waiting(const std::vector<std::uint8_t>& present) const;

    int per_user() const { return d_per_user; }
    /// Whether a block covers the position.
    bool covers(std::int64_t position) const
    {
        return position / d_format.stride < d_per_user && position % d_format.stride < d_span;
    }

    const std::vector<std::uint8_t>& bits() const { return d_bits; } ///< [U][index][k]
    const std::vector<std::uint8_t>& ok() const { return d_ok; }     ///< [U][index]
    /// [position][U], 1 in the blocks that have decoded.
    const std::vector<std::uint8_t>& known() const { return d_known; }
    /// [position][U], what was sent where that is known.
    const std::vector<std::uint8_t>& labels() const { return d_labels; }
    /// Laid out like `llr`: what the code adds to it, and infinite where the bit is known.
    const std::vector<float>& prior() const { return d_prior; }
    bool has_prior() const { return d_has_prior; }
    /// How sure the decoder is of the bits of the blocks that it last failed on, from 0 to 1.
    double certainty() const { return d_certainty; }

private:
    struct worker {
        explicit worker(const ldpc_code& code) : decoder(code) {}
        ldpc_decoder decoder;
        std::vector<float> llr;
        std::vector<float> extrinsic;
        std::vector<std::uint8_t> bits;
        std::vector<std::uint8_t> ok;
        std::vector<std::uint8_t> sent;
    };
    struct open_block {
        int user;
        int index;
        float certainty;
    };

    /// Where the block's first symbol stands in [position][U].
    std::int64_t first_symbol(const open_block& block) const
    {
        return std::int64_t{ block.index } * d_format.stride * d_users + block.user;
    }
    void decode_group(const float* llr, open_block* blocks, int count, purpose aim, worker& space);
    void adopt(const open_block& block, const std::uint8_t* bits, worker& space);

    block_format d_format;
    int d_users;
    int d_span; ///< positions that a block fills
    int d_per_user = 0;
    double d_certainty = 0;
    bool d_has_prior = false;
    deadline d_until;
    std::atomic<bool> d_cut_short = false;
    std::vector<std::uint8_t> d_bits;
    std::vector<std::uint8_t> d_ok;
    std::vector<std::uint8_t> d_known;
    std::vector<std::uint8_t> d_labels;
    std::vector<float> d_prior;
    std::vector<open_block> d_open;
    std::vector<std::unique_ptr<worker>> d_workers;
};

} // namespace gr::langevin
