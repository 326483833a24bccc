// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "nr/code_cache.h"
#include "nr/harq_store.h"
#include "nr/slot_plan.h"

#include <cstdint>
#include <optional>
#include <vector>

namespace gr::langevin::nr {

/// What the detector and the decoders tell each other of a plan's positions.
struct slot_beliefs {
    int layers = 0;
    int bits = 0;             ///< of all layers
    std::vector<float> llr;   ///< [position][bit], from the detector
    std::vector<float> prior; ///< the same, what the code adds; infinite where the bit is known
    std::vector<std::uint8_t> known;  ///< [position][layer], 1 in the blocks that have decoded
    std::vector<std::uint8_t> labels; ///< [position][layer], what was sent where that is known
};

/// A thread's scratch.
struct decoder_space {
    code_cache codes;
    std::vector<float> planes;
    std::vector<float> extrinsic;
    std::vector<std::uint8_t> bits;
};

/// From LLRs to one grant's transport block. Threads may work on different code blocks at once.
class transport_decoder
{
public:
    /// `where` must outlive this.
    transport_decoder(const carrier& cell, const placed_grant& where, harq_store& store);

    int blocks() const { return d_shape.count; }
    bool is_decoded(int block) const { return d_states[block].decoded; }
    /// How sure the decoder was of a block that it gave feedback on, from 0 to 1.
    float certainty(int block) const { return d_states[block].certainty; }

    /// Tries a block on the LLRs. If it fails, `gives_feedback` writes the priors of its bits.
    void decode(int block, slot_beliefs& beliefs, bool gives_feedback, decoder_space& space);
    /// Marks the symbols of a decoded block as known.
    void publish(int block, slot_beliefs& beliefs, decoder_space& space) const;

    /// Gives the soft bits to the store, and returns the payload if every CRC holds.
    std::optional<std::vector<std::uint8_t>> finish(harq_store& store);

private:
    struct block_state {
        bool tried = false;
        bool decoded = false;
        float certainty = 0;
    };

    /// Calls `visit(symbol of the block, its first bit in the LLRs, its scrambling)`.
    template <typename Visit>
    void for_each_symbol(int block, int bits_per_position, Visit visit) const;
    template <int width>
    void gather(int block, const slot_beliefs& beliefs, float* planes) const;
    void combine(int block, const float* planes, float* buffer) const;
    bool accept(int block, const float* planes, decoder_space& space);
    bool is_sent_again(int block, const float* planes, decoder_space& space) const;
    void feed_back(int block, const float* buffer, slot_beliefs& beliefs, decoder_space& space);
    const std::uint8_t* bytes_of(std::ptrdiff_t block) const
    {
        return &d_bytes[block * d_shape.block_bytes];
    }

    const placed_grant& d_where;
    segmentation d_shape;
    std::vector<std::uint8_t> d_scrambling;
    std::optional<soft_bits> d_earlier;
    soft_bits d_soft;
    std::vector<block_state> d_states;
    std::vector<std::uint8_t> d_bytes; ///< [block][byte]
};

} // namespace gr::langevin::nr
