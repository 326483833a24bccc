// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/views.h"
#include "noise/array_noise.h"
#include "receiver/frame_shape.h"
#include "receiver/received_grid.h"

#include <cstdint>
#include <vector>

namespace gr::langevin {

/// I or Q of a sample that lay at the converter's limit, and so was really larger.
struct clip {
    int antenna;
    int symbol;
    int time;         ///< within the FFT window
    sample direction; ///< in which it was cut, as the spectra see it
    float restored;   ///< what has been added back
};

/// One frame in the frequency domain, and what was measured on the way there. S counts the
/// pattern's symbols and T the tones.
struct resource_grid {
    explicit resource_grid(const frame_shape& shape);

    /// Takes everything but the interference.
    void fill(const frame_shape& shape, const received_grid& from);

    /// R x T
    views::view pilot(int user) { return plane(pilots, user); }
    views::view symbol(int index) { return plane(spectra, index); }
    /// R x S
    views::view tone(int k)
    {
        return { &spectra[std::size_t{ 1 } * k * antennas], antennas, symbols, plane_size() };
    }
    const std::uint8_t* heard_in(int symbol) const
    {
        return &heard[std::size_t{ 1 } * symbol * antennas];
    }
    const std::uint8_t* heard_from(int user) const
    {
        return &pilot_heard[std::size_t{ 1 } * user * antennas];
    }

    /// Sets the masks of a pilot or symbol from its values: what is blank or not finite was not
    /// heard, and becomes 0.
    void check_pilot(int user);
    void check_symbol(int index);
    /// Leaves one antenna out of one symbol.
    void discard(int index, int antenna);

    int antennas;
    int tones;
    int symbols;
    std::vector<sample> pilots;            ///< [U][T][R], least-squares channel estimates
    std::vector<sample> spectra;           ///< [S][T][R]
    std::vector<std::uint8_t> pilot_heard; ///< [U][R]
    std::vector<std::uint8_t> heard;       ///< [S][R]
    std::vector<float> pilot_energies;     ///< [U][R]
    std::vector<float> energies;           ///< [S][R]

    std::vector<float> carrier_offset;     ///< [U], in cycles per sample
    std::vector<float> carrier_offset_var; ///< [U]
    std::vector<float> user_delay;         ///< [U], of the strongest path within the windows
    std::vector<float> timing;             ///< [R], of the windows after their nominal start
    /// [R], mean power of the pilots' empty bins, over that of the first training value; 0 if
    /// there are none.
    std::vector<float> noise_floor;
    /// From the idle samples, in the units of the spectra. It counts only if it has sources.
    array_noise interference;
    std::int64_t clipped_samples = 0;
    std::vector<clip> clips; ///< in order of antenna, then of symbol

private:
    std::ptrdiff_t plane_size() const { return std::ptrdiff_t{ tones } * antennas; }
    views::view plane(std::vector<sample>& values, int index)
    {
        return { &values[index * plane_size()], antennas, tones, antennas };
    }
};

} // namespace gr::langevin
