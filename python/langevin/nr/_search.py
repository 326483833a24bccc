# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds where slots start in a stream of samples, and its carrier offset, from their DM-RS."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.special

from ._config import TONES_PER_BLOCK, Carrier, Pusch
from ._waveform import demodulate, dmrs, slot_length, symbol_starts

Read = Callable[[int, int], np.ndarray]
"""Gives [antenna, sample] from a start and a count, with zeros where there are none."""

_MOST_SUBCARRIERS_OFF = 4
_MOST_ANTENNAS = 4
_MOST_PEAKS = 3
_CLOSE = 0.7
_SURE = 1e-20
_CREDIBLE = 1e-10


@dataclass(frozen=True)
class Expected:
    """A granted slot, and the sample at which it would start."""

    start: int
    number: int
    users: Sequence[Pusch]


@dataclass(frozen=True)
class Timing:
    delay: float = 0
    """In samples after the expected start."""
    offset: float = 0
    """Of the carrier, in Hz."""


def _turned(carrier: Carrier, read: Read, start: int, count: int, offset: float) -> np.ndarray:
    samples = read(start, count)
    if not offset:
        return samples
    step = -2j * np.pi * offset / (carrier.fft_size * carrier.subcarrier_spacing)
    coarse, fine = np.exp(step * np.arange(0, count, 256)), np.exp(step * np.arange(256))
    with np.errstate(all="ignore"):
        turned: np.ndarray = samples * np.outer(coarse, fine).ravel()[:count].astype(np.complex64)
    return turned


def read_grid(carrier: Carrier, read: Read, slot: Expected, timing: Timing) -> np.ndarray:
    start, length = slot.start + round(timing.delay), slot_length(carrier, slot.number)
    return demodulate(carrier, _turned(carrier, read, start, length, timing.offset), slot.number)


def _tamed(read: Read) -> Read:
    """The strongest few antennas, each of power 1, with nothing but numbers."""

    def tamed(start: int, count: int) -> np.ndarray:
        samples = read(start, count)
        samples = np.where(np.isfinite(samples), samples, 0).astype(complex)
        powers = np.mean(abs(samples) ** 2, 1)
        chosen = np.argsort(-powers, kind="stable")[:_MOST_ANTENNAS]
        scaled: np.ndarray = samples[chosen] / np.sqrt(np.maximum(powers[chosen, None], 1e-70))
        return scaled.astype(np.complex64)

    return tamed


class _Scores:
    """[offset, lag]: sums of squared correlations, each of which has a mean of 1 in noise."""

    def __init__(self, carrier: Carrier, lags: range, widest: int) -> None:
        self.carrier, self.lags, size = carrier, lags, carrier.fft_size
        self.ratio = 2 * math.ceil((len(lags) + size) / (2 * size))  # bins in a subcarrier
        self.shifts = np.arange(-2 * _MOST_SUBCARRIERS_OFF, 2 * _MOST_SUBCARRIERS_OFF + 1)
        # A narrow band needs few samples in a symbol.
        self.per_symbol = min(size, 1 << math.ceil(math.log2(1.5 * TONES_PER_BLOCK * widest)))
        self.count = len(lags) * self.per_symbol // size
        self.sums = np.zeros((len(self.shifts), self.count))
        self.terms = self.antennas = 0

    def add(self, read: Read, slot: Expected) -> None:
        size, ratio = self.carrier.fft_size, self.ratio
        starts, spectra = symbol_starts(self.carrier, slot.number), {}
        for user in slot.users:
            known = dmrs(self.carrier, user, slot.number)
            for index in {0, len(user.dmrs_symbols) - 1}:
                symbol = user.dmrs_symbols[index]
                if symbol not in spectra:
                    first = slot.start + int(starts[symbol]) + self.lags.start
                    spectra[symbol] = scipy.fft.fft(read(first, ratio * size))
                lowest = TONES_PER_BLOCK * user.first_block - self.carrier.subcarriers // 2
                self._add_symbol(spectra[symbol], ratio * lowest, known[:, index])

    def _add_symbol(self, spectrum: np.ndarray, first_bin: int, known: np.ndarray) -> None:
        window, length = self.per_symbol, self.ratio * self.per_symbol
        bins = np.arange(known.shape[-1] * self.ratio) - self.ratio // 2
        templates = scipy.fft.fft(scipy.fft.ifft(known, window), length)[:, bins].conj()
        templates /= np.linalg.norm(templates, axis=1, keepdims=True)
        heard = spectrum[spectrum.any(1)]
        for sums, shift in zip(self.sums, self.shifts * self.ratio // 2, strict=True):
            band = heard.take(first_bin + shift + bins, 1, mode="wrap")
            # Against the band's power under each window, so that a loud burst proves nothing.
            energy = np.cumsum(abs(scipy.fft.ifft(band, length)) ** 2, 1, float)
            power = (energy[:, window:] - energy[:, :-window])[:, : self.count] / window
            power = (power + 1e-3 * power.max(1, keepdims=True) + 1e-30) / len(bins)
            for template in templates:
                matched = scipy.fft.ifft(band * template, length)[:, : self.count]
                sums += np.sum(abs(matched) ** 2 / power, 0)
        self.antennas = max(self.antennas, len(heard))
        self.terms += len(heard) * len(templates)

    def chance(self) -> float:
        """That a given place scores as the best does, if all antennas hear the same."""
        alike = self.antennas
        return (
            float(scipy.special.gammaincc(self.terms / alike, self.sums.max() / alike))
            if alike
            else 1
        )

    def peaks(self) -> list[Timing]:
        """The best, and those that come close: a comb of DM-RS repeats within its symbol."""
        reach = max(1, 9 * self.per_symbol // 128)
        # Another CDM group has the same sequence, so a tie goes to the smaller offset.
        left = scipy.ndimage.uniform_filter1d(self.sums, 3) * (1 - 0.02 * abs(self.shifts[:, None]))
        least, found = _CLOSE * left.max(), list[Timing]()
        while len(found) < _MOST_PEAKS and left.max() >= least:
            row, peak = divmod(int(left.argmax()), self.count)
            near = np.arange(max(0, peak - reach), min(self.count, peak + reach + 1))
            floor = (self.sums[row, near].max() + self.terms) / 4
            lag = np.average(near, weights=np.maximum(self.sums[row, near] - floor, 1e-9))
            delay = self.lags.start + lag * self.carrier.fft_size / self.per_symbol
            found.append(Timing(delay, self.shifts[row] / 2 * self.carrier.subcarrier_spacing))
            left[max(0, row - 1) : row + 2, near] = 0
        return found


def chance_of_match(carrier: Carrier, read: Read, slot: Expected, lags: range) -> float:
    """That other signals look as much like this slot's DM-RS; 1 if they easily could."""
    scores = _Scores(carrier, lags, max(user.blocks for user in slot.users))
    scores.add(_tamed(read), slot)
    return scores.chance() if scores.chance() < _CREDIBLE else 1


def search(carrier: Carrier, read: Read, slots: Sequence[Expected], lags: range) -> list[Timing]:
    """The likeliest first; none unless the DM-RS are there."""
    read = _tamed(read)
    scores = _Scores(carrier, lags, max(user.blocks for slot in slots for user in slot.users))
    used = []
    for slot in slots:
        scores.add(read, slot)
        used.append(slot)
        if scores.chance() < _SURE:
            break
    if not scores.chance() < _CREDIBLE:
        return []
    choices = []
    for coarse in scores.peaks():
        near = Timing(
            coarse.delay, coarse.offset + _offset_in_prefixes(carrier, read, used, coarse)
        )
        offsets = _offsets_of_dmrs(carrier, read, used, coarse, near)
        choices.append([Timing(near.delay, offset) for offset in offsets])
    return [each[0] for each in choices] + choices[0][1:]


def _offset_in_prefixes(
    carrier: Carrier, read: Read, slots: Iterable[Expected], timing: Timing
) -> float:
    """What is left of it, within half a subcarrier: a prefix repeats its symbol's end."""
    size, total = carrier.fft_size, 0j
    for slot in slots:
        start, length = slot.start + round(timing.delay), slot_length(carrier, slot.number)
        samples = _turned(carrier, read, start, length, 0)
        samples = samples - samples.mean(1, keepdims=True)
        symbols = {user.first_symbol + each for user in slot.users for each in range(user.symbols)}
        for body in symbol_starts(carrier, slot.number)[sorted(symbols)]:
            prefix = np.arange(body - 9 * size // 128, body)
            total += np.vdot(samples[:, prefix], samples[:, prefix + size])
    turn = np.exp(-2j * np.pi * timing.offset / carrier.subcarrier_spacing)
    return float(np.angle(total * turn) / (2 * np.pi) * carrier.subcarrier_spacing)


def _offsets_of_dmrs(
    carrier: Carrier, read: Read, slots: Iterable[Expected], coarse: Timing, near: Timing
) -> list[float]:
    """All that turn the channel as it turns between a slot's DM-RS, the nearest to `near` first."""
    turns: dict[int, complex] = {}
    for slot in slots:
        grid, starts = read_grid(carrier, read, slot, near), symbol_starts(carrier, slot.number)
        for user in slot.users:
            first, symbols = TONES_PER_BLOCK * user.first_block, user.dmrs_symbols
            known = dmrs(carrier, user, slot.number)[:, None]
            seen = grid[:, symbols, first : first + known.shape[-1]] * known.conj()
            shape = (-1, len(symbols) // user.dmrs_length, user.dmrs_length, user.blocks, 12)
            by_block = seen.reshape(shape).sum((2, 4))
            if apart := int(starts[symbols[-user.dmrs_length]] - starts[symbols[0]]):
                turns[apart] = turns.get(apart, 0) + np.vdot(by_block[:, 0], by_block[:, -1])
    if not turns:
        return [near.offset]
    apart = max(turns, key=lambda each: abs(turns[each]))
    alias = carrier.fft_size * carrier.subcarrier_spacing / apart
    nearest = near.offset + float(np.angle(turns[apart])) / (2 * np.pi) * alias
    others = (nearest + alias * step for step in sorted(range(-14, 15), key=abs)[1:])
    return [
        nearest,
        *(f for f in others if abs(f - coarse.offset) < 0.35 * carrier.subcarrier_spacing),
    ]
