// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/tracking/frame_beliefs.h"

namespace gr::langevin {

/// An oscillator that leaks into a transmitter shifts all its points on one tone, often by so
/// much that decisions land on other points and hide it. This searches for such a shift and, if
/// there is one, decides that tone anew and returns true.
bool uncover_leak(frame_beliefs& beliefs, int tone, int user);

} // namespace gr::langevin
