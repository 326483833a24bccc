// SPDX-License-Identifier: GPL-3.0-or-later
#include "modulation/alphabet.h"

#include "kernels/matrix.h"

#include <algorithm>
#include <cstring>

namespace gr::langevin {

int alphabet::user::deciding_axis(int bit) const
{
    bool by_real = true;
    bool by_imag = true;
    for (int real = 0; real < shape.real_levels; ++real)
        for (int imag = 0; imag < shape.imag_levels; ++imag) {
            by_real = by_real && bit_at(bit, real, imag) == bit_at(bit, real, 0);
            by_imag = by_imag && bit_at(bit, real, imag) == bit_at(bit, 0, imag);
        }
    return by_real ? 0 : (by_imag ? 1 : -1);
}

alphabet::alphabet(const std::vector<constellation>& per_user)
{
    for (const auto& points : per_user) {
        const placement placed = place_on_grid(points.points());
        user entry{ placed.shape, points.bits_per_symbol(), d_bits, points.points(), {} };
        std::uint8_t label = 0;
        for (const auto& [real, imag] : placed.positions)
            entry.labels[real * max_levels + imag] = label++;
        d_bits += entry.bits;
        d_users.push_back(entry);

        for (const int levels : { placed.shape.real_levels, placed.shape.imag_levels }) {
            const bool used = levels > 1;
            d_axes.top.push_back(static_cast<float>(levels - 1));
            d_axes.unit.push_back(used ? static_cast<float>(placed.shape.unit()) : 0.0F);
            d_axes.inverse_energy.push_back(used ? 3.0F / static_cast<float>(levels * levels - 1)
                                                 : 1.0F);
            d_axes.most_levels = std::max(d_axes.most_levels, levels);
        }
    }
    d_axes.count = static_cast<int>(d_axes.top.size());
    const int padded = kernels::round_up(d_axes.count);
    d_axes.top.resize(padded, 0.0F);
    d_axes.unit.resize(padded, 0.0F);
    d_axes.inverse_energy.resize(padded, 1.0F);
}

void alphabet::decide(const float* levels, std::uint8_t* labels, std::complex<float>* points) const
{
    constexpr std::size_t batch = 32;
    for (std::size_t first = 0; first < d_users.size(); first += batch) {
        const std::size_t count = std::min(batch, d_users.size() - first);
        const float* const top = d_axes.top.data() + 2 * first;
        // A loop of its own, so that the compiler can vectorise it.
        int positions[2 * batch] = {};
        for (std::size_t axis = 0; axis < 2 * count; ++axis) {
            // In this order of arguments a NaN becomes position 0.
            const float within =
                std::min(top[axis], std::max(-top[axis], levels[2 * first + axis]));
            positions[axis] = static_cast<int>(within + top[axis] + 1) >> 1;
        }
        const user* const users = &d_users[first];
        for (std::size_t u = 0; u < count; ++u) {
            const std::uint8_t label =
                users[u].labels[positions[2 * u] * max_levels + positions[2 * u + 1]];
            if (labels != nullptr)
                labels[first + u] = label;
            if (points != nullptr)
                std::memcpy(points + first + u, &users[u].points[label], sizeof(*points));
        }
    }
}

} // namespace gr::langevin
