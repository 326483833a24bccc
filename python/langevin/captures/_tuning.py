# SPDX-License-Identifier: GPL-3.0-or-later
"""Guesses how far a recording of OFDM is off tune. It needs neither frames nor their timing.

Prefixes and repeated pilots come again after one FFT length, turned by the offset: that gives the
fraction of a subcarrier. The edges of the band give the whole subcarriers.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ._samples import Samples

# In cycles per sample, with some room beyond the tenth that is promised.
_WIDEST = 0.11
# The receiver follows this much of a subcarrier by itself.
_HARMLESS = 0.1
_FINE_BINS = 4
_PIECE = 1 << 16
_MOST_GUESSES = 32
EDGE_MARGIN = 0.4


class Guess(NamedTuple):
    offset: float
    """In cycles per sample."""
    fit: float
    """How many of the occupied subcarriers then hold power."""


def guess_offsets(
    samples: Samples, antennas: Sequence[int], times: range, occupied: np.ndarray
) -> list[Guess]:
    """The likeliest first, and 0 always among them. `occupied` flags the FFT's bins."""
    size = len(occupied)
    fine = _FINE_BINS * size
    power, turn, variance = np.zeros(fine), 0j, 0.0
    for piece in _pieces(samples, antennas, times):
        products = piece[:, size:] * piece[:, :-size].conj()
        turn, variance = turn + products.sum(), variance + np.vdot(products, products).real
        rows = piece[:, : piece.shape[1] // fine * fine].reshape(-1, fine)
        power += np.square(abs(np.fft.fft(rows * np.hanning(fine)))).sum(axis=0)
    if not power.all():
        return [Guess(0.0, 0.0)]

    decibels = 10 * np.log10(power)
    inside = np.quantile(decibels, 1 - occupied.mean() / 2)
    outside = max(np.quantile(decibels, 0.05), inside - 10)
    repeats = abs(turn) ** 2 > 25 * variance
    if not repeats and inside - outside < 2:
        return [Guess(0.0, 0.0)]
    # Clipped, so that a strong neighbour counts no more than the signal.
    level = np.clip((decibels - outside) / (0.7 * (inside - outside) + 1e-9), 0, 1)
    level = np.mean([np.roll(level, step) for step in (-1, 0, 1)], axis=0)
    has_edges = occupied.mean() < 0.95
    centres = _FINE_BINS * np.flatnonzero(occupied)

    def guess(bins: float) -> Guess:
        fit = level[(centres + round(_FINE_BINS * bins)) % fine].sum()
        return Guess(float(bins / size), float(fit) if has_edges else 0.0)

    fractions = [np.angle(turn) / (2 * np.pi)] if repeats else [0, 0.25, -0.25, 0.5]
    reach = int(_WIDEST * size) + 1
    shifts = np.add.outer(sorted(range(-reach, reach + 1), key=abs), fractions).ravel()
    guesses = [guess(0 if abs(bins) < _HARMLESS else bins) for bins in shifts]
    best = max(each.fit for each in guesses)
    # Those that the edges cannot tell from the best stay in order of size.
    guesses.sort(key=lambda each: min(EDGE_MARGIN, each.fit - best + 2 * EDGE_MARGIN), reverse=True)
    likely = [each for each in guesses if each.fit > best - 2.5][:_MOST_GUESSES]
    return list(dict.fromkeys([*likely, guess(0)]))


def most_repetitive(samples: Samples, antennas: Sequence[int], size: int) -> int:
    """The time around which the recording looks most like OFDM with an FFT of `size`."""
    pieces = _pieces(samples, antennas, range(samples.length))
    turns = [abs(np.vdot(piece[:, :-size], piece[:, size:])) for piece in pieces]
    return _PIECE * int(np.argmax(turns))


def _pieces(samples: Samples, antennas: Sequence[int], times: range) -> Iterator[np.ndarray]:
    for start in times[::_PIECE]:
        count = min(_PIECE, times.stop - start)
        piece = samples.read(start, 1 << (count - 1).bit_length(), antennas)
        piece = np.where(np.isfinite(piece), piece, 0).astype(complex)
        # DC and other tones repeat at every lag, so their lines are cut down.
        spectra = np.fft.fft(piece - piece.mean(axis=1, keepdims=True))
        levels = abs(spectra) + 1e-300
        ceiling = 2 * np.quantile(levels[:, ::7], 0.9, axis=1, keepdims=True)
        yield np.fft.ifft(spectra * np.minimum(1, ceiling / levels) ** 2)
