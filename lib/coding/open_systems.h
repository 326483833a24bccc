// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "coding/code_blocks.h"
#include "kernels/propagation.h"
#include "linalg/positive_inverse.h"
#include "linalg/systems.h"
#include "modulation/alphabet.h"

namespace gr::langevin {

/// What the decoders know of a frame's symbols, laid out as in code_blocks.
struct known_symbols {
    const std::vector<std::uint8_t>& known;
    const std::vector<std::uint8_t>& labels;
    const std::vector<float>& prior;
    const code_blocks* covering = nullptr; ///< null if a code covers every position
};

inline known_symbols known_of(const code_blocks& blocks)
{
    return { blocks.known(), blocks.labels(), blocks.prior(), &blocks };
}

// Later passes go on from the last, with smaller steps: the decoder's feedback would make them
// swing.
inline constexpr kernels::propagation_plan first_propagation{ 3, 0.7F, false };
inline constexpr kernels::propagation_plan later_propagation{ 2, 0.6F, true };

/// What is left of a frame's systems once the decoded blocks are subtracted, and what expectation
/// propagation believes of it.
class open_systems
{
public:
    explicit open_systems(const std::vector<constellation>& per_user);

    /// Propagation gives LLRs only if each bit of the labels depends on one axis.
    bool can_propagate() const;

    /// Starts anew. `input` must outlive the later calls.
    void load(const systems& input, const known_symbols& blocks, thread_pool& pool);
    /// Takes out the blocks that have decoded since.
    void subtract(const known_symbols& blocks, thread_pool& pool);
    /// Writes the extrinsic LLRs of what is left. They are incomplete if `until` passes.
    void propagate(const known_symbols& blocks,
                   const kernels::propagation_plan& plan,
                   float* llr,
                   thread_pool& pool,
                   const deadline& until = {});

private:
    using sample = std::complex<float>;
    struct open_vector {
        std::int64_t block;
        std::int64_t index;
    };
    struct alignas(128) worker {
        kernels::propagation_space propagation;
        inversion_space inversion;
    };

    const sample* gram(std::int64_t block) const;
    void subtract_known(const open_vector& vector, const known_symbols& blocks);

    alphabet d_users; ///< of unit energy, as in the systems
    kernels::axis_bits d_bits;
    const systems* d_input = nullptr;
    std::vector<open_vector> d_open;
    std::vector<sample> d_whitened_gram; ///< empty without distortion
    std::vector<sample> d_matched;
    std::vector<sample> d_gains; ///< 0 for a user who is absent or subtracted
    kernels::matrix<float> d_beliefs;
    std::vector<worker> d_workers;
};

} // namespace gr::langevin
