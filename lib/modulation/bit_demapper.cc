// SPDX-License-Identifier: GPL-3.0-or-later
#include "modulation/bit_demapper.h"

#include "kernels/path_weights.h"

#include <algorithm>

namespace gr::langevin {
namespace {

constexpr float longest_odds = 1e18F;

} // namespace

bit_demapper::bit_demapper(const alphabet& users) : d_users(users), d_odds(1, users.bits())
{
    int slots = 1;
    while (1 << slots < users.axes().most_levels)
        ++slots;
    d_sums.resize(2 * slots, users.axes().count);
    d_selects.resize(d_sums.rows() * users.axes().most_levels, users.axes().count);
    d_separable = assign_bits_to_axes();
}

bool bit_demapper::assign_bits_to_axes()
{
    const kernels::axes& axes = d_users.axes();
    int first_axis = 0;
    for (const alphabet::user& user : d_users.users()) {
        std::ptrdiff_t slots_used[2] = {};
        for (int bit = user.bits - 1; bit >= 0; --bit) {
            const int part = user.deciding_axis(bit);
            if (part < 0)
                return false;
            const int axis = first_axis + part;
            const std::ptrdiff_t zeros = 2 * slots_used[part]++;
            d_bits.push_back(zeros * d_sums.stride() + axis);
            for (int position = 0; position <= static_cast<int>(axes.top[axis]); ++position) {
                const int value = user.bit_at(bit, part == 0 ? position : 0, part * position);
                d_selects[(zeros + value) * axes.most_levels + position][axis] = 1;
            }
        }
        first_axis += 2;
    }
    return true;
}

void bit_demapper::sum_along_axes(const kernels::matrix<float>& weights)
{
    kernels::sum_selected(weights, d_selects, d_sums);
    const float* zeros = d_sums[0];
    const float* ones = d_sums[1];
    std::transform(d_bits.begin(), d_bits.end(), d_odds[0], [=](std::ptrdiff_t at) {
        return ones[at] / zeros[at];
    });
}

void bit_demapper::sum_over_points(const kernels::matrix<float>& weights)
{
    int axis = 0;
    float* odds = d_odds[0];
    for (const alphabet::user& user : d_users.users()) {
        for (int bit = user.bits - 1; bit >= 0; --bit) {
            float sums[2] = {};
            for (int real = 0; real < user.shape.real_levels; ++real)
                for (int imag = 0; imag < user.shape.imag_levels; ++imag)
                    sums[user.bit_at(bit, real, imag)] +=
                        weights[real][axis] * weights[imag][axis + 1];
            *odds++ = sums[1] / sums[0];
        }
        axis += 2;
    }
}

void bit_demapper::write_llrs(const kernels::matrix<float>& weights, float* llr)
{
    if (d_separable)
        sum_along_axes(weights);
    else
        sum_over_points(weights);
    kernels::to_logarithms(d_odds[0], d_users.bits(), longest_odds);
    std::copy_n(d_odds[0], d_users.bits(), llr);
}

} // namespace gr::langevin
