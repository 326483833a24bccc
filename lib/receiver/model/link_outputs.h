// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/model/link_estimator.h"

#include <gnuradio/langevin/frame_report.h>

// What a user may ask of an estimate. None of it changes the estimate.
namespace gr::langevin {

/// Fills in what was measured, but nothing that needs decisions or the frame's slots.
void describe_link(const link_estimator& link, frame_report& report);
/// Whether an antenna is left out for hearing no user, rather than for losing all its data.
bool is_dead(const link_estimator& link, int antenna);

/// [position][U], unbiased MMSE; 0 where nothing was heard.
void write_equalized(link_estimator& link, std::complex<float>* points);
/// [count][R][U], on the tones of the first positions, in the grid's units.
void write_channel(const link_estimator& link, std::int64_t count, std::complex<float>* channel);
/// Multiplies the systems out, for a detector that takes a channel [U][U] and a vector [U] under
/// white noise for each position.
void write_vectors(link_estimator& link,
                   std::complex<float>* channels,
                   std::complex<float>* received);

} // namespace gr::langevin
