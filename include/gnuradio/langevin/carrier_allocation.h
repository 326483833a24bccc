// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <vector>

namespace gr::langevin {

/// What the users' gr::digital::ofdm_carrier_allocator_cvc were given, with shifted output.
/// Carriers count from DC and may be negative. Each list of sets repeats over the data symbols.
struct carrier_allocation {
    using symbols = std::vector<std::vector<std::complex<float>>>;

    int fft_len = 0;
    std::vector<std::vector<int>> occupied_carriers;
    std::vector<std::vector<int>> pilot_carriers;
    std::vector<symbols> pilot_symbols; ///< [user][set][pilot]
    std::vector<symbols> sync_words;    ///< [user][word][bin], with DC at fft_len / 2
};

} // namespace gr::langevin
