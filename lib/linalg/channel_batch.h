// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/matrix.h"

#include <gnuradio/langevin/detector.h>

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::langevin {

/// One channel of a frame and its valid vectors, rescaled so that the largest real or imaginary
/// part in the channel lies in [1, 2). All values are finite.
class channel_batch
{
public:
    channel_batch(int num_antennas, int num_users);

    /// An invalid channel leaves no vectors.
    void load(const frame& input, int channel_index, std::uint64_t seed);
    /// Takes the caller's units.
    void set_noise_var(double noise_var);

    int num_antennas() const { return d_num_antennas; }
    int num_users() const { return d_num_users; }
    int num_vectors() const { return static_cast<int>(d_positions.size()); }

    /// [R][U], followed by at least one matrix row of finite padding.
    const std::complex<float>* channel() const;
    /// Row v holds vector v, real and imaginary parts alternating.
    const kernels::matrix<float>& received() const { return d_received; }
    float received_energy(int vector) const { return d_energies[vector]; }

    /// Complex variance after rescaling, held within -120 to 70 dB of SNR.
    float noise_var() const { return d_noise_var; }
    /// Mean power per antenna of H x, after rescaling.
    float signal_power() const { return d_signal_power; }
    /// What a power in the caller's units was multiplied by.
    double power_scale() const { return d_scale * d_scale; }

    /// Where the vector stands among the frame's vectors.
    std::int64_t position(int vector) const { return d_positions[vector]; }
    std::uint64_t channel_seed() const { return d_seed; }
    std::uint64_t seed(int vector) const;

private:
    int d_num_antennas;
    int d_num_users;
    kernels::matrix<float> d_channel;
    kernels::matrix<float> d_received;
    std::vector<float> d_energies;
    std::vector<std::int64_t> d_positions;
    std::vector<int> d_symbols;
    double d_scale = 1;
    float d_signal_power = 0;
    float d_noise_var = 0;
    std::uint64_t d_seed = 0;
};

/// Where a symbol of a channel stands among the frame's vectors.
inline std::int64_t vector_position(const frame& input, std::int64_t channel, std::int64_t symbol)
{
    return input.symbol_major ? symbol * input.num_channels + channel
                              : channel * input.num_symbols + symbol;
}

} // namespace gr::langevin
