# SPDX-License-Identifier: GPL-3.0-or-later
"""The air between a base station and clients whose radios have clocks of their own."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .channels import complex_gaussian

_PATH_POWERS = np.array([4, 2, 1]) / 7  # A sample apart.
_REACH, _PHASES = 12, 1024
_OFFSETS = np.arange(1 - _REACH, _REACH + 1)
_DISTANCES = _OFFSETS - np.arange(_PHASES + 1)[:, None] / _PHASES
_KERNELS = (np.sinc(_DISTANCES) * np.cos(np.pi * _DISTANCES / (2 * _REACH)) ** 2).astype("f4")
_HISTORY = 4 * _REACH

Samples = NDArray[np.complex64]


def _resampled(samples: Samples, times: NDArray[np.float64]) -> Samples:
    """The band-limited signal between its samples, with zeros beyond both ends."""
    whole = np.floor(times).astype(int)
    padded = np.pad(samples.astype(np.complex64), 3 * _REACH)
    windows = np.lib.stride_tricks.sliding_window_view(padded, len(_OFFSETS))
    kernels = _KERNELS[np.rint((times - whole) * _PHASES).astype(int)]
    return np.asarray(np.einsum("nk,nk->n", windows[whole + 2 * _REACH + 1], kernels))


class Air:
    """Static Rayleigh paths, the same both ways. The base station transmits on antenna 0.

    Times are in samples: the base station's, or a client's own, which begin at a random count.

    Args:
        carriers: Cycles per sample by which each client is above the base station.
        drifts: The share by which each client's sample clock is fast.
        noise_var: At every receiver. Clients of unit power together give an antenna unit power.
    """

    def __init__(
        self,
        antennas: int,
        carriers: Sequence[float],
        drifts: Sequence[float],
        noise_var: float,
        seed: int = 0,
    ) -> None:
        self._rng, users = np.random.default_rng(seed), len(carriers)
        self._carriers, self._paces = carriers, [1 + drift for drift in drifts]
        self._paths = complex_gaussian(self._rng, users, antennas, 3) * _PATH_POWERS**0.5
        self._origins = self._rng.uniform(0, 1e8, users)
        self._deviation = np.float32((noise_var / 2) ** 0.5)
        self._history = np.zeros(_HISTORY, np.complex64)
        self._on_air: list[tuple[int, NDArray[np.complex128]]] = []
        self.now = 0
        self.client_times = [math.ceil(origin) for origin in self._origins]

    def transmit(self, user: int, start: int, burst: Samples) -> bool:
        """Takes a client's burst for that time of its clock, unless the time has passed."""
        begin = (start - self._origins[user]) / self._paces[user]
        first = math.floor(begin)
        if first < self.now:
            return False
        times = first + np.arange(math.ceil(len(burst) / self._paces[user]) + 1)
        wave = _resampled(burst, (times - begin) * self._paces[user]) * self._turns(user, times)
        paths = self._paths[user] / len(self._paths) ** 0.5
        self._on_air.append((first, np.array([np.convolve(wave, each) for each in paths])))
        return True

    def advance(self, sent: Samples) -> tuple[Samples, list[Samples]]:
        """Time passes while the base station sends this. Returns what it hears, as [sample,
        antenna], and what each client hears from its entry in `client_times` on."""
        end = self.now + len(sent)
        array = self._noise(len(sent), self._paths.shape[1])
        for first, waves in self._on_air:
            part = waves[:, max(0, self.now - first) : max(0, end - first)]
            array[max(0, first - self.now) :][: part.shape[1]] += part.T
        self._on_air = [each for each in self._on_air if each[0] + each[1].shape[1] > end]
        recent = np.concatenate([self._history, sent])
        clients = [self._downlink(user, recent, end) for user in range(len(self._paths))]
        self._history, self.now = recent[-_HISTORY:], end
        return array, clients

    def _downlink(self, user: int, recent: Samples, end: int) -> Samples:
        origin, pace, first = self._origins[user], self._paces[user], self.client_times[user]
        self.client_times[user] = max(first, math.floor(origin + (end - _REACH) * pace))
        times = (np.arange(first, self.client_times[user]) - origin) / pace
        heard, at = self._noise(len(times)), times - (end - len(recent))
        if len(loud := np.flatnonzero(recent)):
            near = slice(*np.searchsorted(at, [loud[0] - _REACH, loud[-1] + _REACH + 3]))
            wave = _resampled(np.convolve(recent, self._paths[user, 0]), at[near])
            heard[near] += wave * self._turns(user, times[near]).conj()
        return heard

    def _turns(self, user: int, times: np.ndarray) -> NDArray[np.complex128]:
        return np.asarray(np.exp(2j * np.pi * self._carriers[user] * times))

    def _noise(self, *shape: int) -> Samples:
        parts = self._deviation * self._rng.standard_normal((*shape, 2), np.float32)
        return np.asarray(parts.view(np.complex64)[..., 0])
