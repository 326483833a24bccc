// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/model/link_estimator.h"

// The allocator leaves the end of a frame's last symbol empty, and does not say how much of it.
// A fill is the number of points that a user has there, from 1 to all of `tones`.
namespace gr::langevin {

/// A first guess for all users, from where the energy ends. `spectra` is [antenna], each
/// [row][fft_len], and `bins` are the last row's, in the order in which they are filled.
int guess_fill(const std::vector<const std::complex<float>*>& spectra,
               int rows,
               int fft_len,
               const std::vector<int>& bins);

/// [user], the likeliest fills under the link's channel and noise. The search begins at `fills`.
std::vector<int>
find_fills(const link_estimator& link, const std::vector<int>& tones, std::vector<int> fills);

} // namespace gr::langevin
