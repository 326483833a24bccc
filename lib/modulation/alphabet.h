// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "modulation/grid.h"
#include "kernels/axes.h"

#include <gnuradio/langevin/constellation.h>

#include <array>
#include <cstdint>

namespace gr::langevin {

/// The users' constellations as the searches see them: levels on real axes, and back to labels.
class alphabet
{
public:
    struct user {
        grid shape;
        int bits;
        int first_bit; ///< among a vector's
        std::vector<std::complex<float>> points;
        /// Indexed by real position * max_levels + imaginary position.
        std::array<std::uint8_t, std::size_t{ max_levels } * max_levels> labels;

        int bit_at(int bit, int real, int imag) const
        {
            return labels[real * max_levels + imag] >> bit & 1;
        }
        /// 0 if only the real axis decides the bit, 1 if only the imaginary one, and otherwise -1.
        int deciding_axis(int bit) const;
    };

    explicit alphabet(const std::vector<constellation>& per_user);

    const kernels::axes& axes() const { return d_axes; }
    const std::vector<user>& users() const { return d_users; }
    int bits() const { return d_bits; }

    /// Writes the labels and points nearest to one vector of levels. An output may be null.
    void decide(const float* levels, std::uint8_t* labels, std::complex<float>* points) const;

private:
    std::vector<user> d_users;
    kernels::axes d_axes;
    int d_bits = 0;
};

} // namespace gr::langevin
