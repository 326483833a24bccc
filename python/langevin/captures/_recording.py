# SPDX-License-Identifier: GPL-3.0-or-later
"""Over-the-air recordings of RENEW's MATLAB scripts: one burst a frame, in one array."""

from collections.abc import Sequence

import numpy as np

from ..receiver import FrameLayout
from ..receiver._burst import Burst, locate_burst
from . import _limits
from ._capture import Capture
from ._mirror import MIRRORED, swap_iq
from ._variables import Variables

# A preamble and one symbol.
_MIN_SAMPLES = 240
_PREAMBLE = 160
_PERIOD = 64
# How well a preamble repeats itself. Data does so only in its cyclic prefixes, up to a third.
_REPETITION = 0.7


def read_samples(variables: Variables) -> np.ndarray:
    """complex64 [frame, antenna, sample].

    The file has a matrix in either orientation, or [frame, antenna, sample, slot], whose last slot
    holds the burst and whose first or last axis may be left out.
    """
    candidates = [
        name
        for name, shape in variables.shapes.items()
        if len(shape) <= 4 and max(shape, default=0) >= _MIN_SAMPLES
    ]
    if len(candidates) > 1:
        candidates = [name for name in candidates if name.startswith("rx")] or candidates
    if len(candidates) != 1:
        found = ", ".join(f"{name} {list(shape)}" for name, shape in variables.shapes.items())
        raise ValueError(
            "it must hold either H and y, or one matrix of antenna samples; "
            f"it has {found[:200] or 'no arrays of numbers'}"
        )
    shape = variables.shapes[candidates[0]]
    longest = int(np.argmax(shape))
    if len(shape) <= 2:
        shape = (1, min(shape) if len(shape) == 2 else 1, max(shape), 1)
    elif len(shape) == 3:
        shape = (1, *shape) if longest == 1 else (*shape, 1)
    if shape[2] < _MIN_SAMPLES:
        raise ValueError(
            f"{candidates[0]} {list(variables.shapes[candidates[0]])} is not "
            "[frame, antenna, sample, slot]"
        )
    _limits.check_count("antennas", shape[1], _limits.MAX_ANTENNAS)
    _limits.check_bytes("a frame", 8 * shape[1] * shape[2], _limits.MAX_FRAME_BYTES)
    samples = variables.numbers(candidates[0])
    if samples.ndim == 2 and longest == 0:
        samples = samples.T
    return samples.reshape(shape)[..., -1]


def _is_preamble(samples: np.ndarray, start: int) -> bool:
    span = samples[:, max(start, 0) : max(start + _PREAMBLE, 0)].astype(complex)
    if span.shape[1] < _PREAMBLE:
        return False
    span = span[np.isfinite(span).all(axis=1)]
    span -= span.mean(axis=1, keepdims=True)
    early, late = span[:, :-_PERIOD], span[:, _PERIOD:]
    return bool(
        abs(np.vdot(early, late)) > _REPETITION * np.linalg.norm(early) * np.linalg.norm(late)
    )


class Recording(Capture):
    def __init__(self, variables: Variables, users: int | None) -> None:
        self._samples = read_samples(variables)
        super().__init__([variables.path], range(self._samples.shape[1]))
        if users is None:
            raise ValueError(
                "a recording does not say how many users it has, or their modulation; "
                "give --users and --modulation"
            )
        if not 1 <= users <= _limits.MAX_USERS:
            raise ValueError(f"users must be from 1 to {_limits.MAX_USERS}, not {users}")
        self.format = f"{variables.format} recording"
        self.num_frames, self.frames = len(self._samples), range(len(self._samples))
        bursts = self._find_bursts(users)
        model = sorted(bursts, key=lambda frame: bursts[frame].num_symbols)[len(bursts) // 2]
        start, symbols, self._mirrored = bursts[model]
        self._shifts = {frame: start - burst.start for frame, burst in bursts.items()}
        length = self._samples.shape[2]
        self._use_layout(FrameLayout.burst(users, symbols, start=start, length=length))
        if self._mirrored:
            self.notes.append(MIRRORED)
        beside = start - _PREAMBLE, start + users * _PREAMBLE
        if any(_is_preamble(self._samples[model], place) for place in beside):
            self.notes.append(f"it seems to have more preambles than {users}; is --users right?")

    def _find_bursts(self, users: int) -> dict[int, Burst]:
        bursts, failures = {}, []
        for frame, samples in enumerate(self._samples):
            try:
                bursts[frame] = locate_burst(samples, users)
            except ValueError as error:
                failures.append(error)
        if not bursts:
            raise failures[0]
        return bursts

    def _fill(self, frame: int, items: Sequence[np.ndarray]) -> None:
        samples = self._samples[frame, list(self.antennas)]
        items[0][0] = np.roll(samples, self._shifts.get(frame, 0), axis=1)
        if self._mirrored:
            swap_iq(items[0])
