// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

/// The tuned constants of the link's model. Evidence is in nats.
namespace gr::langevin::tuning {

/// What a term of the channel must gain. Among a few dozen delays, noise alone reaches about this.
inline constexpr double term_price = 3;
/// The same for a slope, a walk or a jump in a gain. Its evidence rests on decisions, which
/// confirm themselves.
inline constexpr double hypothesis_price = 5;
/// Evidence that chance gives once in some 100,000 tries: for a user, or for a fault.
inline constexpr double decisive = 12;

/// Steps in the list of delays, for each one that the band resolves. A path between two steps takes
/// several terms, and so more noise.
inline constexpr double delays_per_resolution = 5;
/// With more antennas times users, the steps are twice as long: the search would take most of the
/// time.
inline constexpr double most_fine_channels = 1024;
/// The longest such list. A wider carrier is fitted in pieces.
inline constexpr double piece_delays = 192;
/// The list goes beyond the prefix by this share on either side, where filters ring.
inline constexpr double margin_share = 0.25;

/// How far a pass moves the sites of expectation propagation. Undamped, they overshoot.
inline constexpr double damping = 0.7;
/// With fewer antennas for each user, one user's belief is too poor to subtract by itself.
inline constexpr double spare_antennas = 1.6;

/// A round that changes the model by less, against the noise, is the last.
inline constexpr double settled = 0.04;
/// A channel whose error is a smaller share of the noise, under 0.2 dB, is not refitted to the
/// data.
inline constexpr double learnable = 0.04;
/// A channel that had moved away from its anchors is caught up with once it changes by less.
inline constexpr double caught_up = 0.15;
/// An error of this share of the noise is not worth any work.
inline constexpr double negligible = 0.02;
/// A conclusion that was drawn under a noise level wrong by this factor is drawn again.
inline constexpr double surprise = 1.5;

/// Samples for each antenna from which a band's sources are learnt.
inline constexpr double band_samples = 24;
/// A source of less power, against one antenna's noise, is likelier an error of the channel's.
inline constexpr double least_source = 3;
/// The same for a transmitter's white error, against the noise of a linear detector.
inline constexpr double least_error = 0.07;
/// How much more than its power a stale channel's error weighs when every row repeats it.
inline constexpr double lasting_weight = 4;

/// Data this much weaker than their anchor were not sent.
inline constexpr double faintest_level = 0.02;
/// What free-running radios are expected to do: a carrier offset in subcarriers, and a clock's
/// error.
inline constexpr double widest_offset = 0.05;
inline constexpr double clock_error = 5e-5;

} // namespace gr::langevin::tuning
