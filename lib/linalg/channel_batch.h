// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/matrix.h"

#include <gnuradio/langevin/detector.h>

#include <complex>
#include <cstdint>
#include <limits>
#include <vector>

namespace gr::langevin {

/// One channel of a frame and its valid vectors, rescaled by a power of two if they are far
/// from 1. All values are finite.
class channel_batch
{
public:
    channel_batch(int num_antennas, int num_users);

    /// An invalid channel leaves no vectors. Reads no further than the first `most` valid ones,
    /// and passes over the positions that `skipped` flags.
    void load(const frame& input,
              int channel_index,
              std::uint64_t seed,
              int most = std::numeric_limits<int>::max(),
              const std::uint8_t* skipped = nullptr);
    /// Takes [R][U] and [vectors][R] as they are.
    void assign(const std::complex<float>* channel,
                const std::complex<float>* received,
                int vectors,
                std::uint64_t seed);

    int num_antennas() const { return d_num_antennas; }
    int num_users() const { return d_num_users; }
    int num_vectors() const { return static_cast<int>(d_symbols.size()); }

    /// [R][U], followed by at least one matrix row of finite padding.
    const std::complex<float>* channel() const;
    /// Row v holds vector v, real and imaginary parts alternating.
    const kernels::matrix<float>& received() const { return d_received; }
    float received_energy(int vector) const { return d_energies[vector]; }

    /// Mean power per antenna of H x, after rescaling.
    float signal_power() const { return d_signal_power; }
    /// What a power in the caller's units was multiplied by.
    double power_scale() const { return d_scale * d_scale; }

    /// Which of the channel's symbols the vector is.
    int symbol(int vector) const { return d_symbols[vector]; }
    std::uint64_t channel_seed() const { return d_seed; }
    std::uint64_t seed(int vector) const;

private:
    int d_num_antennas;
    int d_num_users;
    kernels::matrix<float> d_channel;
    kernels::matrix<float> d_received;
    std::vector<float> d_energies;
    std::vector<int> d_symbols;
    double d_scale = 1;
    float d_signal_power = 0;
    std::uint64_t d_seed = 0;
};

/// Where a symbol of a channel stands among the frame's vectors.
inline std::int64_t vector_position(const frame& input, std::int64_t channel, std::int64_t symbol)
{
    return input.symbol_major ? symbol * input.num_channels + channel
                              : channel * input.num_symbols + symbol;
}

} // namespace gr::langevin
