// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/api.h>

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::langevin {

/// Where the pilots and data of an OFDM uplink frame lie. A frame is held as samples
/// [slot][antenna][slot_len]; bins are numbered as an unshifted FFT returns them.
struct frame_layout {
    /// Where an FFT window starts if the signal is on time.
    struct position {
        int slot = 0;
        int sample = 0;
    };

    std::vector<std::complex<float>> training; ///< the pilot symbol, one value per FFT bin
    std::vector<int> data_bins;                ///< in the order in which they are output
    std::vector<int> tracking_bins;            ///< all users send known values on these
    std::vector<std::complex<float>> tracking_values;

    int cp_len = 0;
    int slot_len = 0;
    std::vector<std::int64_t> slot_times; ///< start of each held slot, in samples
    std::int64_t frame_len = 0;           ///< samples from one frame to the next
    std::vector<position> pilots;         ///< each user's first training symbol
    int pilot_repeats = 1;
    int pilot_stride = 0;
    std::vector<position> symbols; ///< each data symbol, in order of time
    int max_offset = 0;            ///< samples by which the signal may be early or late

    /// [U][FFT size]: each user's own training symbol, 0 where it is silent. Users may share a
    /// position if these tell them apart. Empty if all send `training`, which always marks the
    /// bins in use.
    std::vector<std::complex<float>> pilot_values;
    /// Further symbols, beside `pilots` and `symbols`, of which all is known.
    std::vector<position> known_symbols;
    std::vector<std::complex<float>> known_values; ///< [known symbol][U][FFT size]
    /// A window holds its spectrum, from the lowest frequency up, instead of samples.
    bool frequency_domain = false;
    /// [known symbol][FFT size], not 0 where all users send data among the known values. A layout
    /// with this has no `pilots` and no `symbols`, and gives its data by symbol, then by frequency.
    std::vector<std::uint8_t> data_mask;

    /// Any pattern, as one slot: `guard` idle samples, the symbols, and `guard` more. `known` is
    /// [U][symbol][FFT size], 0 where a user sends nothing known, and `data` [symbol][FFT size].
    /// Their bins rise in frequency, with DC at fft_size / 2. Throws std::invalid_argument if the
    /// known values cannot tell the users apart.
    LANGEVIN_API static frame_layout from_grid(const std::vector<std::complex<float>>& known,
                                               const std::vector<std::uint8_t>& data,
                                               int fft_size,
                                               int cp_len = 16,
                                               int guard = 96);
};

enum class sample_type {
    fc32, ///< complex float
    sc16  ///< int16 I then Q; full scale is 32768
};

} // namespace gr::langevin
