// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/model/link_state.h"

namespace gr::langevin {

/// Subtracts what is believed to be sent from the samples: on the rows that the residual covers.
void write_residual(const link_frame& frame, kernels::sent_part part, link_state& state);

/// Brings the residual's weights up to date with the noise.
void write_weights(const link_frame& frame, link_state& state);

} // namespace gr::langevin
