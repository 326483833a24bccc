// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/channel_solver.h"
#include "kernels/propagation.h"
#include "modulation/alphabet.h"

namespace gr::langevin {

/// The bits that each axis decides alone. Propagation ignores the priors of any others.
kernels::axis_bits bits_by_axis(const alphabet& users);

/// Whether those are all bits.
bool splits_into_axes(const alphabet& users);

inline constexpr kernels::propagation_plan detector_propagation{ 10, 0.5F, false, true };

/// Expectation propagation (Céspedes et al.), on the real axes.
class propagation_solver : public channel_solver
{
public:
    explicit propagation_solver(const alphabet& users) : d_users(users), d_bits(bits_by_axis(users))
    {
    }

    solver_traits traits() const override;
    void begin_together(channel_work* const* works, int count, statistics& counts) override;

private:
    struct destination {
        float* estimates;
        float* precisions;
    };

    void flush();

    const alphabet& d_users;
    kernels::axis_bits d_bits;
    std::vector<kernels::propagated_vector> d_batch;
    std::vector<destination> d_destinations;
    kernels::matrix<float> d_beliefs;
    kernels::propagation_space d_space;
};

} // namespace gr::langevin
