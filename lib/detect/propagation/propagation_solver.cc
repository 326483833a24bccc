// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/propagation/propagation_solver.h"

#include <algorithm>

namespace gr::langevin {

kernels::axis_bits bits_by_axis(const alphabet& users)
{
    kernels::axis_bits bits(users.axes().count);
    int place = 0;
    int axis = 0;
    for (const alphabet::user& user : users.users()) {
        for (int bit = user.bits - 1; bit >= 0; --bit, ++place) {
            const int part = user.deciding_axis(bit);
            if (part < 0)
                continue;
            unsigned ones = 0;
            for (int position = 0; position <= static_cast<int>(users.axes().top[axis + part]);
                 ++position)
                ones |= user.bit_at(bit, (1 - part) * position, part * position) << position;
            bits[axis + part].push_back({ place, ones });
        }
        axis += 2;
    }
    for (kernels::axis_labels& labels : bits)
        for (int position = 0; position < 1 << labels.size(); ++position) {
            unsigned word = 0;
            for (std::size_t bit = 0; bit < labels.size(); ++bit)
                word |= (labels[bit].ones >> position & 1) << bit;
            labels.position[word] = static_cast<std::uint8_t>(position);
            labels.position_as_float[word] = static_cast<float>(position);
        }
    return bits;
}

bool splits_into_axes(const alphabet& users)
{
    for (const alphabet::user& user : users.users())
        for (int bit = 0; bit < user.bits; ++bit)
            if (user.deciding_axis(bit) < 0)
                return false;
    return true;
}

solver_traits propagation_solver::traits() const
{
    solver_traits traits;
    traits.gaussian = true;
    traits.fills_lanes = true;
    return traits;
}

void propagation_solver::begin_together(channel_work* const* works, int count, statistics& counts)
{
    d_beliefs.resize(kernels::propagation_batch * kernels::belief_rows, d_users.axes().count);
    for (int i = 0; i < count; ++i) {
        channel_work& work = *works[i];
        const factored_channel& channel = work.channel;
        const auto& system = channel.equations();
        counts.settled_linear += channel.num_vectors();
        for (int v = 0; v < channel.num_vectors(); ++v) {
            kernels::propagated_vector next;
            next.gram = complex_row(system.gram, 0);
            next.gram_step = system.gram.stride() / 2;
            next.matched = complex_row(system.matched, v);
            next.gains = channel.gains(v);
            next.weight = 1 / channel.noise_var();
            next.prior = work.prior ? work.prior + channel.position(v) * d_users.bits() : nullptr;
            next.beliefs =
                d_beliefs[static_cast<std::ptrdiff_t>(d_batch.size()) * kernels::belief_rows];
            d_batch.push_back(next);
            d_destinations.push_back({ work.estimates[v], work.precisions[v] });
            if (d_batch.size() == kernels::propagation_batch)
                flush();
        }
    }
    flush();
}

void propagation_solver::flush()
{
    const int count = static_cast<int>(d_batch.size());
    const std::ptrdiff_t stride = d_beliefs.stride();
    kernels::propagate(
        d_users.axes(), d_bits, d_batch.data(), count, detector_propagation, d_space);
    for (int i = 0; i < count; ++i) {
        const float* beliefs = d_batch[i].beliefs;
        std::copy_n(
            beliefs + kernels::extrinsic_mean * stride, stride, d_destinations[i].estimates);
        std::copy_n(
            beliefs + kernels::extrinsic_precision * stride, stride, d_destinations[i].precisions);
    }
    d_batch.clear();
    d_destinations.clear();
}

} // namespace gr::langevin
