// SPDX-License-Identifier: GPL-3.0-or-later
#include "modulation/grid.h"
#include "support/require.h"

#include <gnuradio/langevin/constellation.h>

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

int position_of_gray_code(int code)
{
    int position = 0;
    for (; code != 0; code >>= 1)
        position ^= code;
    return position;
}

/// The position on an axis of `levels` that the axis's bits select.
int position_of(int code, int levels, const std::string& labelling)
{
    // RENEW's labels are Gray's except at 64-QAM, where they count the levels upwards.
    if (labelling == "renew" && levels == 8)
        return code;
    const bool like_nr = labelling == "nr" || (labelling == "agora" && levels > 2 && levels < 16);
    if (!like_nr)
        return position_of_gray_code(code);
    // TS 38.211 section 5.1: each bit, from the last, mirrors the level about the next power of 2.
    int level = 0;
    for (int offset = 1; offset < levels; offset *= 2, code >>= 1)
        level = (1 - 2 * (code & 1)) * (offset - level);
    return (level + levels - 1) / 2;
}

/// Bits 0, 2, 4 and 6, packed.
int even_bits(int label)
{
    return (label & 1) | (label >> 1 & 2) | (label >> 2 & 4) | (label >> 3 & 8);
}

} // namespace

constellation::constellation(const std::string& name, const std::string& labelling)
{
    const auto* const found =
        std::find_if(std::begin(named_grids), std::end(named_grids), [&](const named_grid& each) {
            return name == each.name;
        });
    require(found != std::end(named_grids),
            "unknown modulation '",
            name,
            "': use bpsk, qpsk, 16qam, 64qam or 256qam");
    const bool alternating = labelling == "nr" || labelling == "agora";
    require(alternating || labelling == "gray" || labelling == "renew",
            "unknown labelling '",
            labelling,
            "': use gray, nr, agora or renew");
    require(name != "bpsk" || labelling != "agora", "Agora has no bpsk: use labelling gray");
    require(name != "bpsk" || labelling != "nr",
            "the bpsk of labelling nr lies on a diagonal: use labelling gray, and multiply that "
            "user's channel by -(1 + j) / sqrt(2)");

    const grid& shape = found->shape;
    for (int label = 0; label < shape.real_levels * shape.imag_levels; ++label) {
        const int real = alternating ? even_bits(label >> 1) : label / shape.imag_levels;
        const int imag = alternating ? even_bits(label) : label % shape.imag_levels;
        d_points.push_back(shape.point(position_of(real, shape.real_levels, labelling),
                                       position_of(imag, shape.imag_levels, labelling)));
    }
}

constellation constellation::from_points(const std::vector<std::complex<float>>& points)
{
    const placement placed = place_on_grid(points);
    constellation result;
    for (const auto& [real, imag] : placed.positions)
        result.d_points.push_back(placed.shape.point(real, imag));
    return result;
}

constellation constellation::from_points(const std::vector<std::complex<float>>& points,
                                         bool normalise)
{
    constellation result = from_points(points);
    if (normalise)
        return result;
    const double scale = place_on_grid(points).scale;
    require_range("the points' root mean energy", scale, 1e-9, 1e9);
    result.d_points = points;
    result.d_scale = std::abs(scale - 1) < 1e-6 ? 1.0F : static_cast<float>(scale);
    return result;
}

int constellation::bits_per_symbol() const { return std::ilogb(d_points.size()); }

} // namespace gr::langevin
