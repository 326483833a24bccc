// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "nr/grant.h"

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::langevin::nr {

/// For each of the grant's symbols, the bits of its label that are inverted (TS 38.211, 6.3.1.1).
std::vector<std::uint8_t> scrambling(const carrier& cell, const grant& user);

/// One layer's DM-RS on `dmrs_symbols[index]`, from the grant's first tone to its last
/// (TS 38.211, 6.4.1.1). The tones of other CDM groups are 0.
std::vector<std::complex<float>>
dmrs(const carrier& cell, const grant& user, int slot, int index, int layer);

} // namespace gr::langevin::nr
