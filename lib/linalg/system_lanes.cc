// SPDX-License-Identifier: GPL-3.0-or-later
#include "linalg/system_lanes.h"

#include "linalg/gaussian_posterior.h"
#include "support/require.h"

#include <algorithm>

namespace gr::langevin {

using kernels::lane_count;

bool system_lanes::can_hold(const systems& input)
{
    const std::vector<float>& powers = input.distortion;
    return input.num_users <= most_lane_users &&
           std::none_of(powers.begin(), powers.end(), [](float each) { return each > 0; });
}

system_lanes::system_lanes(const systems& input) : d_input(input)
{
    require(can_hold(input), "lanes hold up to ", most_lane_users, " users, without distortion");
}

std::int64_t system_lanes::num_batches() const
{
    return (d_input.num_vectors() + lane_count - 1) / lane_count;
}

void system_lanes::load(std::int64_t index, lane_batch& batch) const
{
    const std::ptrdiff_t users = d_input.num_users;
    const std::vector<std::int64_t>& starts = d_input.first_vector;
    auto end = std::upper_bound(starts.begin(), starts.end(), index * lane_count);
    for (int lane = 0; lane < lane_count; ++lane) {
        // An unused lane repeats the last vector.
        const std::int64_t v = std::min(index * lane_count + lane, d_input.num_vectors() - 1);
        batch.positions[lane] = v == index * lane_count + lane ? d_input.positions[v] : -1;
        while (*end <= v)
            ++end;
        const std::complex<float>* row = &d_input.gram[(end - starts.begin() - 1) * users * users];
        const auto gain = [&](std::ptrdiff_t user) {
            return d_input.gains.empty() ? 1.0F : d_input.gains[v * users + user];
        };
        for (std::ptrdiff_t u = 0, entry = 0; u < users; ++u, row += users) {
            const std::complex<float> left = std::conj(gain(u));
            batch.matched[u].set(lane, times(left, d_input.matched[v * users + u]));
            for (std::ptrdiff_t other = 0; other <= u; ++other)
                batch.gram[entry++].set(lane, times(times(left, gain(other)), row[other]));
        }
    }
}

} // namespace gr::langevin
