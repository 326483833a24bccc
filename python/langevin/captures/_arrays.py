# SPDX-License-Identifier: GPL-3.0-or-later
"""Files that hold ready-made channel matrices H and received vectors y."""

from collections.abc import Sequence

import numpy as np

from . import _limits
from ._capture import Capture
from ._estimates import sample_arrays
from ._truth import Truth, check_truth_shape
from ._variables import Variables

_SHAPES = "H [F, R, U] with y [F, S, R], or H [F, K, R, U] with y [F, S, K, R]"


def holds_arrays(variables: Variables) -> bool:
    return "H" in variables.shapes or {"h", "y"} <= variables.shapes.keys()


def _frame_shape(channel: tuple[int, ...], received: tuple[int, ...]) -> tuple[int, ...]:
    """F, S, K, R and U. Axes of length one may be left out, as `detect` and MATLAB do."""
    match channel, received:
        case (f, k, r, u), (frames, s, subcarriers, antennas) if k == subcarriers:
            pass
        case (f, k, r), (frames, s, subcarriers, antennas) if k == subcarriers:
            u = 1
        case (f, r, u), (frames, s, antennas):
            k = 1
        case (f, r, u), (frames, antennas):
            s = k = 1
        case (f, r), (frames, s, antennas):
            k = u = 1
        case (r, u), (antennas,) | (antennas, 1) if antennas == r:
            f = frames = s = k = 1
        case (r, u), (s, antennas):
            f = frames = k = 1
        case _:
            frames = antennas = f = r = -1
    if f < 0 or (f, r) != (frames, antennas):
        raise ValueError(f"H {list(channel)} and y {list(received)} are not {_SHAPES}")
    return f, s, k, r, u


class ArrayCapture(Capture):
    labelling = "gray"

    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        shapes = variables.shapes
        channel, received = "H" if "H" in shapes else "h", "y" if "y" in shapes else "Y"
        if received not in shapes:
            raise ValueError(f"it has H but no y; it needs {_SHAPES}")
        frames, symbols, subcarriers, antennas, users = _frame_shape(
            shapes[channel], shapes[received]
        )
        _limits.check_count("antennas", antennas, _limits.MAX_ANTENNAS)
        _limits.check_count("users", users, _limits.MAX_USERS)
        _limits.check_count("subcarriers", subcarriers, _limits.MAX_FFT_SIZE)
        frame_bytes = 8 * subcarriers * max(antennas * users, symbols * antennas, symbols * users)
        _limits.check_bytes("a frame", frame_bytes, _limits.MAX_FRAME_BYTES)
        _limits.check_backed("a frame's results", frame_bytes, variables.path.stat().st_size)

        super().__init__([variables.path], range(antennas))
        self.format = f"{variables.format} arrays"
        self._channel = variables.numbers(channel).reshape(frames, subcarriers, antennas, users)
        self._received = variables.numbers(received).reshape(frames, symbols, subcarriers, antennas)
        self.num_frames, self.frames = frames, range(frames)
        self.num_symbols, self.num_subcarriers, self.num_users = symbols, subcarriers, users
        self.modulation = variables.text("modulation").lower()
        self._noise_var = None
        if "noise_var" in shapes:
            self._noise_var = variables.numbers("noise_var").real.ravel().astype(float)
            usable = np.isfinite(self._noise_var) & (self._noise_var >= 0)
            if len(self._noise_var) not in (1, antennas) or not usable.all():
                raise ValueError(f"noise_var must be 1 or {antennas} finite numbers, none negative")

    @property
    def noise_var(self) -> float | np.ndarray | None:
        if self._noise_var is None:
            return None
        if len(self._noise_var) == 1:
            return float(self._noise_var[0])
        return self._noise_var[list(self.antennas)]

    def _fit_modulation(self) -> None:
        self._scale = sample_arrays(self).scale()
        if self._scale != 1:
            self.notes.append(
                f"the points were sent at {self._scale:.3g} times the scale of unit energy; "
                "H was scaled to match"
            )

    def _fill(self, frame: int, items: Sequence[np.ndarray]) -> None:
        # In any mode but "raise", NumPy writes straight to `out`.
        self._channel[frame].take(self.antennas, axis=1, out=items[0], mode="clip")
        if self._scale != 1:
            with np.errstate(over="ignore", invalid="ignore"):
                np.multiply(items[0], np.float32(self._scale), out=items[0])
        self._received[frame].take(self.antennas, axis=2, out=items[1], mode="clip")

    def _own_truth(self) -> Truth | None:
        if "x" not in self._variables.shapes:
            return None
        sent = self._variables.numbers("x")
        shape = (self.num_symbols, self.num_subcarriers, self.num_users)
        full = (self.num_frames, *shape)
        if sent.squeeze().shape == tuple(length for length in full if length > 1):
            sent = sent.reshape(full)
        check_truth_shape(sent, shape, self.num_frames)
        return Truth("variable x", sent.reshape(-1, *shape), 1 if len(sent) == 1 else None)
