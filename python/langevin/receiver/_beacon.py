# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station's beacon, and how a client finds and follows it."""

from __future__ import annotations

import hashlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._layout import FrameLayout, check_layout

# The beacon is one OFDM symbol that goes on cyclically at both ends.
_SIZE, _MARGIN = 512, 32
LENGTH = _SIZE + 2 * _MARGIN
_BINS = np.r_[-200:0, 1:201]
# From a hash, as no random generator promises the same numbers in its next version.
_VALUES = 1j ** (np.frombuffer(hashlib.shake_128(b"gr-langevin beacon 1").digest(400), "u1") % 4)
_TIMES = np.arange(_SIZE) - (_SIZE - 1) / 2

_SPREAD = 24  # Paths may lie so many samples from the strongest.
_MIN_SHARE = 0.25  # Of the energy, in those paths. Anything else puts 0.10 ± 0.015 there.
_LAG = 16  # The search compares samples so far apart, which a carrier offset only turns.
_CARRIERS = np.arange(-32, 33)  # Those that it then tries, in half bins.
_MOST_DRIFT = 200e-6
_BEACONS_TO_LOCK, _MISSES_TO_LOSE = 4, 4
_TIME_MEMORY, _CARRIER_MEMORY = 32, 8  # In beacons.


def _symbol(values: NDArray[np.complex128]) -> NDArray[np.complex128]:
    spectrum = np.zeros((*values.shape[:-1], _SIZE), complex)
    spectrum[..., _BINS] = values
    return np.fft.ifft(spectrum)


def waveform() -> NDArray[np.complex128]:
    """Of unit power."""
    symbol = _symbol(_VALUES) * _SIZE / len(_BINS) ** 0.5
    return np.asarray(symbol[np.arange(-_MARGIN, _SIZE + _MARGIN) % _SIZE])


def check_room(layout: FrameLayout) -> FrameLayout:
    if check_layout(layout).frequency_domain:
        raise ValueError("a beacon needs samples, but the layout is in the frequency domain")
    if (idle := min(layout.slot_times)) < LENGTH:
        raise ValueError(
            f"the beacon takes the first {LENGTH} samples of a frame, but only {idle} are idle: "
            "begin the schedule with B slots"
        )
    return layout


class Lock(NamedTuple):
    """In the client's own samples."""

    start: float
    """Of the latest beacon, and so of its frame."""
    period: float
    carrier: float
    """Cycles per sample by which the base station is above the client."""


class BeaconTracker:
    """Searches a stream for the beacon, and from then on looks only where it is due."""

    def __init__(self, frame_len: int) -> None:
        self._frame_len = frame_len
        size = 1 << (frame_len + LENGTH).bit_length()
        self._pattern = np.fft.fft(_lagged_phases(waveform()), size).conj()
        self.beacons = self.losses = self._streak = 0
        self.restart(0)

    @property
    def locked(self) -> bool:
        return self._streak >= _BEACONS_TO_LOCK

    def restart(self, sample: int) -> None:
        """The next sample has this number, and no known relation to those before."""
        self._first = self._end = sample
        self._held: list[NDArray[np.complex64]] = []
        self._forget()

    def feed(self, samples: NDArray[np.complex64]) -> list[Lock]:
        """Returns the state at each beacon that is heard while locked."""
        wanted = samples[max(0, self._first - self._end) :]
        self._held += [wanted.copy()] if len(wanted) else []
        self._end += len(samples)
        heard = []
        while self._first + (_SIZE if self.due else self._frame_len + LENGTH) <= self._end:
            held, first = np.concatenate(self._held), self._first
            if self.due is None:
                self._search(_finite(held[: self._frame_len + LENGTH]))
            elif (lock := self._follow(self.due, _finite(held[:_SIZE]))) and self.locked:
                heard.append(lock)
            if self.due:
                self._first = round(self.due.start) + _MARGIN
            self._held = [held[self._first - first :]]
        return heard

    def _forget(self) -> None:
        self.losses += self.locked
        self.due: Lock | None = None
        self._streak = self._misses = 0

    def _search(self, samples: NDArray[np.complex128]) -> None:
        phases = np.fft.fft(_lagged_phases(samples), len(self._pattern))
        match = abs(np.fft.ifft(phases * self._pattern)[: self._frame_len + 1]) ** 2
        at = int(np.convolve(match, np.hanning(11), "same").argmax())
        spectrum = np.fft.fft(samples[at + _MARGIN :][:_SIZE], 2 * _SIZE)
        responses = _response(spectrum[2 * _BINS + _CARRIERS[:, None]])
        carrier = _CARRIERS[abs(_symbol(responses)).max(axis=1).argmax()] / (2 * _SIZE)
        if found := _measure(samples[at + _MARGIN :][:_SIZE], carrier):
            delay, carrier = found
            self.due = Lock(self._first + at + delay + self._frame_len, self._frame_len, carrier)
            self._streak = 1
            self.beacons += 1
        else:
            # Searching costs more than following, so it rests for a frame.
            self._first += 2 * self._frame_len + LENGTH

    def _follow(self, due: Lock, samples: NDArray[np.complex128]) -> Lock | None:
        found = _measure(samples, due.carrier)
        late = round(due.start) + found[0] - due.start if found else np.inf
        if not found or abs(late) > _SPREAD:
            self.due = due._replace(start=due.start + due.period)
            self._misses += 1
            if self._misses == _MISSES_TO_LOSE or not self.locked:
                self._forget()
            return None
        self._streak, self._misses, self.beacons = self._streak + 1, 0, self.beacons + 1
        # These gains fit a straight line to the latest beacons by least squares.
        count = min(self._streak, _TIME_MEMORY)
        step = late / (count * (count + 1))
        drift = np.clip((due.period + 6 * step) / self._frame_len - 1, -_MOST_DRIFT, _MOST_DRIFT)
        lock = Lock(
            due.start + (4 * count - 2) * step,
            float(self._frame_len * (1 + drift)),
            due.carrier + (found[1] - due.carrier) / min(self._streak, _CARRIER_MEMORY),
        )
        self.due = lock._replace(start=lock.start + lock.period)
        return lock


def _finite(samples: NDArray[np.complex64]) -> NDArray[np.complex128]:
    """Also without the receiver's DC."""
    values = np.where(np.isfinite(samples), samples, 0).astype(complex)
    return np.asarray(values - values.mean())


def _lagged_phases(samples: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Without their sizes, so that no loud neighbour outweighs the beacon."""
    products = samples[_LAG:] * samples[:-_LAG].conj()
    return np.asarray(products / (abs(products) + 1e-300))


def _response(bins: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The channel on the beacon's bins, with tones cut down to the size of the rest."""
    sizes = abs(bins) + 1e-300
    return np.asarray(bins * _VALUES.conj() * np.minimum(1, 3 * np.median(sizes) / sizes))


def _measure(samples: NDArray[np.complex128], carrier: float) -> tuple[float, float] | None:
    """The mean delay of a beacon's paths, and its carrier; None if the samples are no beacon."""
    for _ in range(2):
        response = _response(np.fft.fft(samples * np.exp(-2j * np.pi * carrier * _TIMES))[_BINS])
        paths = _symbol(response)
        power = abs(paths) ** 2
        strongest = (int(power.argmax()) + _SIZE // 2) % _SIZE - _SIZE // 2
        near = strongest + np.arange(-_SPREAD, _SPREAD + 1)
        if not power[near].sum() > _MIN_SHARE * power.sum():
            return None
        kept = np.zeros(_SIZE, complex)
        kept[near] = paths[near]
        model = _TIMES * _symbol(np.fft.fft(kept)[_BINS] * _VALUES)
        turned = _symbol(response * _VALUES)
        carrier += float(np.vdot(model, turned).imag / np.vdot(model, model).real) / (2 * np.pi)
    # The taper spares the mean the side lobes of a path that lies between two samples.
    power = abs(_symbol(response * np.hanning(len(_BINS)))[near]) ** 2
    weights = np.maximum(power - 0.1 * power.max(), 0) + 1e-300
    return float(np.average(near, weights=weights)), carrier
