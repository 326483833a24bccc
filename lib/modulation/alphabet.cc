// SPDX-License-Identifier: GPL-3.0-or-later
#include "modulation/alphabet.h"

#include "kernels/matrix.h"

#include <algorithm>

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
        user entry{ placed.shape, points.bits_per_symbol(), points.points(), {} };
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
    const float* top = d_axes.top.data();
    const auto position = [&](std::size_t axis) {
        // In this order of arguments a NaN becomes position 0. A constant bound would make the
        // compiler branch, and random symbols mispredict that.
        const float within = std::min(top[axis], std::max(-top[axis], levels[axis]));
        return static_cast<int>(within + top[axis] + 1) / 2;
    };
    const user* const users = d_users.data();
    for (std::size_t u = 0, count = d_users.size(); u < count; ++u) {
        const std::uint8_t label =
            users[u].labels[position(2 * u) * max_levels + position(2 * u + 1)];
        if (labels != nullptr)
            labels[u] = label;
        if (points != nullptr)
            points[u] = users[u].points[label];
    }
}

} // namespace gr::langevin
