# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the one burst in a recording that carries no description of itself."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ._layout import FrameLayout, TonePlan

_PREAMBLE = 160
_PIECE = 32
# Share of the energy that a preamble must explain. Noise and data reach about 0.05.
_MIN_MATCH = 0.15
# In cycles per sample, as far as the receiver can tell them apart.
_CARRIER_OFFSETS = np.linspace(-1, 1, 9) / 128
# Between the level of silence and that of the signal.
_LOUD = 0.35


class Burst(NamedTuple):
    start: int
    num_symbols: int
    mirrored: bool
    """I and Q are swapped."""


def find_burst(samples: np.ndarray, num_users: int) -> FrameLayout:
    """Return the layout of the burst in `samples` [antenna, sample]: its start and its length.

    The whole recording is the frame's one slot. Raises ValueError if there is no such burst.
    """
    start, num_symbols, mirrored = locate_burst(samples, num_users)
    if mirrored:
        raise ValueError("the recording has I and Q swapped; pass 1j * samples.conj()")
    return FrameLayout.burst(num_users, num_symbols, start=start, length=samples.shape[1])


def locate_burst(samples: np.ndarray, num_users: int) -> Burst:
    if num_users < 1:
        raise ValueError(f"a burst has at least one user, not {num_users}")
    length = samples.shape[1]
    starts = length - num_users * _PREAMBLE - 80 + 1
    if starts < 1:
        raise ValueError(f"{length} samples are too few for {num_users} preambles and data")

    live = samples[np.isfinite(samples).all(axis=1)].astype(complex)
    live = live[live.std(axis=1) > 0]
    if not len(live):
        raise ValueError("the recording holds no finite, non-zero samples")
    live -= live.mean(axis=1, keepdims=True)
    live /= live.std(axis=1, keepdims=True)
    power = np.sum(abs(live) ** 2, axis=0)
    energy = np.convolve(power, np.ones(_PREAMBLE), "valid")

    symbol = np.fft.ifft(TonePlan.ieee80211().training)
    plain, mirror = (_match(live, energy, each) for each in (symbol, symbol.conj()))
    mirrored = bool(mirror.max() > 1.5 * plain.max())
    match = mirror if mirrored else plain
    per_user = np.array([match[user * _PREAMBLE :][:starts] for user in range(num_users)])
    start = int(per_user.sum(axis=0).argmax())
    if per_user[:, start].max() < _MIN_MATCH:
        raise ValueError("no 802.11 long preamble was found in the recording")
    start = _start_before_data(start, per_user[:, start], energy, starts)
    return Burst(start, _count_symbols(power, start, num_users), mirrored)


def _match(samples: np.ndarray, energy: np.ndarray, symbol: np.ndarray) -> np.ndarray:
    """The share of the energy that a preamble at each sample explains, at its best offset."""
    pieces = np.arange(_PREAMBLE // _PIECE)
    turns = np.exp(-2j * np.pi * _PIECE * np.outer(_CARRIER_OFFSETS, pieces)).astype(np.complex64)
    peaks = np.zeros((len(turns), len(energy)), np.float32)
    for antenna in samples:
        # A preamble is the symbol's second half and its first in turn.
        halves = [np.correlate(antenna, half) for half in (symbol[_PIECE:], symbol[:_PIECE])]
        parts = [halves[piece % 2][piece * _PIECE :][: len(energy)] for piece in pieces]
        peaks += abs(turns @ np.array(parts, np.complex64)) ** 2
    own_energy = _PREAMBLE * np.mean(abs(symbol) ** 2)
    shares = peaks / (own_energy * (energy + 1e-6 * energy.max()))
    # Multipath and unaligned radios spread a preamble's match over neighbouring lags.
    return np.asarray(np.max([np.convolve(row, np.hanning(9), "same") for row in shares], axis=0))


def _start_before_data(start: int, matches: np.ndarray, energy: np.ndarray, starts: int) -> int:
    """All preambles look alike, so with a silent user only the data tells whose each is."""
    users = len(matches)
    heard = np.flatnonzero(matches >= max(_MIN_MATCH, 0.4 * matches.max()))
    loudest = energy[start + _PREAMBLE * heard].max()
    threshold = energy.min() + _LOUD * (loudest - energy.min())
    for shift in range(heard[-1] + 1 - users, heard[0] + 1):
        moved = start + shift * _PREAMBLE
        data = min(moved + users * _PREAMBLE, len(energy) - 1)
        if 0 <= moved < starts and energy[data] > threshold:
            return int(moved)
    return start


def _count_symbols(power: np.ndarray, start: int, num_users: int) -> int:
    data_start = start + num_users * _PREAMBLE
    # A last symbol may lose a few samples: its window starts inside the cyclic prefix.
    count = (len(power) - data_start + 4) // 80
    levels = np.array([power[data_start + 80 * s :][:80].mean() for s in range(count)])
    loud = np.median(levels[:4])
    quiet = power[: start - 8].mean() if start >= 24 else 0.0
    silent = np.flatnonzero(levels < quiet + _LOUD * (loud - quiet))
    num_symbols = int(silent[0]) if len(silent) else count
    if num_symbols < 1:
        raise ValueError(f"no data follows the {num_users} preambles at sample {start}")
    return num_symbols
