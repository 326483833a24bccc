# SPDX-License-Identifier: GPL-3.0-or-later
"""From a transport block to a slot's grid, and between the grid and samples."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._settings import numbers
from ._config import SYMBOLS, Carrier, Pusch, bound, slot_in_frame

Samples = NDArray[np.complex64]


def transmit(carrier: Carrier, user: Pusch, payload: bytes, slot: int = 0) -> Samples:
    """The grid [layer, symbol, subcarrier] of a payload of `tb_size(user) // 8` bytes."""
    try:
        content = memoryview(payload).tobytes()
    except TypeError:
        raise TypeError(f"payload must be bytes, not {type(payload).__name__}") from None
    cell, grant = bound("carrier", carrier, Carrier), bound("user", user, Pusch)
    grid: Samples = _native.nr.transmit(cell, grant, content, slot_in_frame(carrier, slot))
    return grid


def symbol_starts(carrier: Carrier, slot: int) -> NDArray[Any]:
    """Where each symbol's body starts after its prefix, in samples from the slot's start."""
    cell, number = bound("carrier", carrier, Carrier), slot_in_frame(carrier, slot)
    prefixes = [cell.prefix(number, symbol) for symbol in range(SYMBOLS)]
    return np.cumsum(prefixes) + carrier.fft_size * np.arange(SYMBOLS)


def slot_length(carrier: Carrier, slot: int) -> int:
    return int(symbol_starts(carrier, slot)[-1]) + carrier.fft_size


def slot_start(carrier: Carrier, slot: int) -> int:
    """In samples from the start of slot 0."""
    per_subframe = carrier.slots_per_frame // 10
    subframes, rest = divmod(slot, per_subframe)
    earlier = sum(slot_length(carrier, each) for each in range(rest))
    return subframes * 15 * per_subframe * carrier.fft_size + earlier


def _symbol_phases(carrier: Carrier, slot: int) -> Samples:
    """[symbol, 1]: the carrier starts anew with each symbol (TS 38.211, 5.4)."""
    starts = symbol_starts(carrier, slot)
    starts = starts + slot_start(carrier, slot % (carrier.slots_per_frame // 10))
    cycles = carrier.frequency * starts / (carrier.fft_size * carrier.subcarrier_spacing)
    phases: Samples = np.exp(-2j * np.pi * (cycles % 1)).astype(np.complex64)
    return phases[:, None]


def modulate(carrier: Carrier, grid: ArrayLike, slot: int = 0) -> Samples:
    """From a slot's grid [..., symbol, subcarrier] to [..., sample], by a unitary transform."""
    starts, values = symbol_starts(carrier, slot), numbers("grid", grid)
    size, half = carrier.fft_size, carrier.subcarriers // 2
    if values.shape[-2:] != (SYMBOLS, 2 * half):
        raise ValueError(f"grid must be [..., {SYMBOLS}, {2 * half}], not {list(values.shape)}")
    spectra = np.zeros((*values.shape[:-1], size), np.complex64)
    spectra[..., np.arange(-half, half)] = values * _symbol_phases(carrier, slot)
    bodies = scipy.fft.ifft(spectra, norm="ortho", overwrite_x=True)
    prefixes = np.diff(starts, prepend=-size) - size
    parts = [
        bodies[..., symbol, cut:] for symbol in range(SYMBOLS) for cut in (-prefixes[symbol], 0)
    ]
    return np.concatenate(parts, axis=-1)


def demodulate(carrier: Carrier, samples: ArrayLike, slot: int = 0) -> Samples:
    """From one slot's samples [..., sample] to its grid [..., symbol, subcarrier].

    The windows open a quarter of the prefix early, for users who arrive before their time.
    """
    starts, values = symbol_starts(carrier, slot), numbers("samples", samples)
    size, half, length = carrier.fft_size, carrier.subcarriers // 2, slot_length(carrier, slot)
    if values.shape[-1:] != (length,):
        raise ValueError(
            f"samples must be [..., {length}] in slot {slot}, not {list(values.shape)}"
        )
    early = 9 * size // 512
    windows = np.empty((*values.shape[:-1], SYMBOLS, size), np.complex64)
    with np.errstate(all="ignore"):
        for symbol, start in enumerate(starts):
            windows[..., symbol, :-early] = values[..., start : start + size - early]
            windows[..., symbol, -early:] = values[..., start - early : start]
        spectra = scipy.fft.fft(windows, norm="ortho", overwrite_x=True)
        grid: Samples = np.concatenate([spectra[..., -half:], spectra[..., :half]], axis=-1)
        if carrier.frequency:
            grid *= _symbol_phases(carrier, slot).conj()
    return grid


def dmrs(carrier: Carrier, user: Pusch, slot: int) -> Samples:
    """[layer, DM-RS symbol, subcarrier of the grant]"""
    values: Samples = _native.nr.dmrs(carrier._bound, user._bound, slot_in_frame(carrier, slot))
    return values
