// SPDX-License-Identifier: GPL-3.0-or-later
#include "modulation/grid.h"
#include "support/require.h"

#include <gnuradio/langevin/constellation.h>

#include <cmath>
#include <map>

namespace gr::langevin {
namespace {

int position_of_gray_code(int code)
{
    int position = 0;
    for (; code != 0; code >>= 1)
        position ^= code;
    return position;
}

} // namespace

constellation::constellation(const std::string& name, const std::string& labelling)
{
    static const std::map<std::string, grid> grids{ { "bpsk", { 2, 1 } },
                                                    { "qpsk", { 2, 2 } },
                                                    { "16qam", { 4, 4 } },
                                                    { "64qam", { 8, 8 } },
                                                    { "256qam", { 16, 16 } } };
    const auto found = grids.find(name);
    require(found != grids.end(),
            "unknown modulation '",
            name,
            "': use bpsk, qpsk, 16qam, 64qam or 256qam");
    require(labelling == "gray" || labelling == "renew",
            "unknown labelling '",
            labelling,
            "': use gray or renew");

    // RENEW's labels are Gray's except at 64-QAM, where they count the levels upwards.
    const bool counted = labelling == "renew" && name == "64qam";
    const auto position = [&](int code) { return counted ? code : position_of_gray_code(code); };
    const grid& shape = found->second;
    for (int real = 0; real < shape.real_levels; ++real)
        for (int imag = 0; imag < shape.imag_levels; ++imag)
            d_points.push_back(shape.point(position(real), position(imag)));
}

constellation constellation::from_points(const std::vector<std::complex<float>>& points)
{
    const placement placed = place_on_grid(points);
    constellation result;
    for (const auto& [real, imag] : placed.positions)
        result.d_points.push_back(placed.shape.point(real, imag));
    return result;
}

int constellation::bits_per_symbol() const { return std::ilogb(d_points.size()); }

} // namespace gr::langevin
