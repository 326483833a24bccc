# SPDX-License-Identifier: GPL-3.0-or-later
"""Over-the-air recordings of RENEW's MATLAB scripts: one burst, in one complex matrix."""

from collections.abc import Sequence

import numpy as np

from ..receiver import find_burst
from . import _limits
from ._capture import Capture
from ._variables import Variables

# A preamble and one symbol.
_MIN_SAMPLES = 240
_PREAMBLE = 160
_PERIOD = 64
# How well a preamble repeats itself. Data does so only in its cyclic prefixes, up to a third.
_REPETITION = 0.7


def read_samples(variables: Variables) -> np.ndarray:
    """complex64 [antenna, sample], from a matrix in either orientation."""
    candidates = [
        name
        for name, shape in variables.shapes.items()
        if len(shape) <= 2 and max(shape, default=0) >= _MIN_SAMPLES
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
    _limits.check_count("antennas", min(shape) if len(shape) == 2 else 1, _limits.MAX_ANTENNAS)
    _limits.check_bytes("a frame", 8 * int(np.prod(shape, dtype=float)), _limits.MAX_FRAME_BYTES)
    samples = np.atleast_2d(variables.numbers(candidates[0]))
    return samples if samples.shape[0] < samples.shape[1] else samples.T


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
        super().__init__([variables.path], range(len(self._samples)))
        if users is None:
            raise ValueError(
                "a recording does not say how many users it has, or their modulation; "
                "give --users and --modulation"
            )
        if not 1 <= users <= _limits.MAX_USERS:
            raise ValueError(f"users must be from 1 to {_limits.MAX_USERS}, not {users}")
        self.format = f"{variables.format} recording"
        self.num_frames, self.frames = 1, range(1)
        layout = find_burst(self._samples, users)
        self._use_layout(layout)
        before = layout.pilots[0][1] - (_PREAMBLE - 2 * _PERIOD) - _PREAMBLE
        after = layout.symbols[0][1] - layout.cp_len
        if any(_is_preamble(self._samples, start) for start in (before, after)):
            self.notes.append(f"it seems to have more preambles than {users}; is --users right?")

    def _fill(self, frame: int, items: Sequence[np.ndarray]) -> None:
        items[0][0] = self._samples[list(self.antennas)]
