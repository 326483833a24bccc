// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/frame_shape.h"

#include <gnuradio/langevin/constellation.h>

#include <cstdint>
#include <memory>
#include <vector>

namespace gr::langevin {

struct link_setup;

/// Where to write a frame's results. All but the first two may be null.
struct link_outputs {
    sample* channel = nullptr;         ///< [S][K][U][U], under unit white noise
    sample* received = nullptr;        ///< [S][K][U]
    sample* equalized = nullptr;       ///< [S][K][U], unbiased MMSE
    std::uint8_t* valid = nullptr;     ///< [U]
    sample* antenna_channel = nullptr; ///< [K][R][U], in the units of the spectra
};

/// What was measured in a frame. Dead antennas and absent users have zeros.
struct link_report {
    std::vector<float> noise_var;      ///< [R]
    std::vector<float> distortion;     ///< [U], left after the amplifier model
    std::vector<float> compression;    ///< [U], the power that this model removed
    std::vector<float> carrier_offset; ///< [U], in cycles per sample
    std::vector<std::uint8_t> valid;   ///< [U]
    int refinements = 0;
};

/// From a frame's spectra to the detector's inputs: channel, per-user gain, noise and distortion,
/// all folded into one white U x U system per vector. Frames are independent of one another.
class link_estimator
{
public:
    /// `constellations` holds one for all users or one each.
    link_estimator(frame_shape shape,
                   const std::vector<constellation>& constellations,
                   int threads);
    ~link_estimator();

    const frame_shape& shape() const;

    /// Refines the estimates from soft decisions up to `refinements` times.
    link_report process(const const_spectra& input, int refinements, const link_outputs& output);

private:
    std::unique_ptr<link_setup> d_setup;
};

/// Throws std::invalid_argument unless `refinements` is a count that `process` takes.
void check_refinements(int refinements);

} // namespace gr::langevin
