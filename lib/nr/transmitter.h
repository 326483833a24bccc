// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "nr/code_cache.h"
#include "nr/segmentation.h"

#include <gnuradio/langevin/constellation.h>

#include <complex>
#include <cstdint>

namespace gr::langevin::nr {

const constellation& constellation_of(const grant& user);

/// From the bytes of one code block to the labels of its symbols, not yet scrambled.
void encode_block(const segmentation& shape,
                  int block,
                  const std::uint8_t* bytes,
                  code_cache& codes,
                  std::uint8_t* labels);

/// Writes the data and the DM-RS into `grid` [layer][symbol][tone], and leaves the rest.
void transmit(const carrier& cell,
              const grant& user,
              const std::uint8_t* payload,
              int slot,
              std::complex<float>* grid);

} // namespace gr::langevin::nr
