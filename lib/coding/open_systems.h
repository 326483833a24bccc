// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "coding/code_blocks.h"
#include "kernels/propagation.h"
#include "linalg/positive_inverse.h"
#include "linalg/systems.h"
#include "modulation/alphabet.h"

namespace gr::langevin {

/// What is left of a frame's systems once the decoded blocks are subtracted, and what expectation
/// propagation believes of it.
class open_systems
{
public:
    explicit open_systems(const std::vector<constellation>& per_user);

    /// Propagation gives LLRs only if each bit of the labels depends on one axis.
    bool can_propagate() const;

    /// Starts anew. `input` must outlive the later calls.
    void load(const systems& input, const code_blocks& blocks, thread_pool& pool);
    /// Takes out the blocks that have decoded since.
    void subtract(const code_blocks& blocks, thread_pool& pool);
    /// Writes the extrinsic LLRs of what is left.
    void propagate(const code_blocks& blocks,
                   const kernels::propagation_plan& plan,
                   float* llr,
                   thread_pool& pool);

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
    void subtract_known(const open_vector& vector, const code_blocks& blocks);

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
