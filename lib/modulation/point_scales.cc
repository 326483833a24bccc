// SPDX-License-Identifier: GPL-3.0-or-later
#include "modulation/point_scales.h"

#include <algorithm>

namespace gr::langevin {

std::vector<constellation> normalised(std::vector<constellation> per_user)
{
    for (constellation& points : per_user)
        points = constellation::from_points(points.points());
    return per_user;
}

point_scales::point_scales(const std::vector<constellation>& per_user)
{
    for (const constellation& points : per_user)
        d_scales.push_back(points.scale());
}

const std::complex<float>* point_scales::absorb(const std::complex<float>* channel,
                                                std::int64_t rows)
{
    if (std::all_of(d_scales.begin(), d_scales.end(), [](float scale) { return scale == 1; }))
        return channel;
    d_channel.resize(rows * d_scales.size());
    std::complex<float>* scaled = d_channel.data();
    for (std::int64_t row = 0; row < rows; ++row)
        for (const float scale : d_scales)
            *scaled++ = scale * *channel++;
    return d_channel.data();
}

} // namespace gr::langevin
