# SPDX-License-Identifier: GPL-3.0-or-later
"""What was sent. It scores decisions, and nothing else may depend on it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from ._errors import file_size, reading

UNKNOWN = -1
# A payload is recognised when this many standard deviations more symbols agree than by chance.
_RECOGNITION = 6


class Payloads(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Truth:
    """Transmitted points.

    Attributes:
        source: Where they came from.
        payloads: Each is complex [symbol, subcarrier, user]; zero or NaN means unknown.
        period: The users repeat this many payloads, each from an unknown start, and `payloads`
            may hold only the first. None means that payload f was sent in frame f.
        paths: Its files, if it has any of its own.
    """

    source: str
    payloads: Payloads
    period: int | None
    paths: tuple[Path, ...] = ()


class _NpyPayloads:
    """Maps the file anew for each frame, so that memory does not grow with its length."""

    def __init__(self, path: Path, length: int, shape: tuple[int, int, int]) -> None:
        self._path, self._length, self._shape = path, length, shape

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: int) -> np.ndarray:
        with reading(self._path):
            return np.array(np.load(self._path, mmap_mode="r")[index]).reshape(self._shape)


def check_truth_shape(array: np.ndarray, shape: tuple[int, int, int], frames: int) -> None:
    """The array must cover `frames` frames of `shape`, or hold the one that is repeated."""
    symbols, subcarriers, users = shape
    fits = array.shape[1:] == shape or (subcarriers == 1 and array.shape[1:] == (symbols, users))
    if not fits or not (len(array) == 1 or len(array) >= frames):
        raise ValueError(
            f"the truth has shape {list(array.shape)}, but the capture needs {[frames, *shape]} "
            "[frame, data symbol, data subcarrier, user]"
        )
    if array.dtype.kind not in "cf":
        raise ValueError(f"the truth must hold constellation points, not {array.dtype}")


def read_npy_truth(path: Path, shape: tuple[int, int, int], frames: int) -> Truth:
    with reading(path):
        file_size(path)
        with path.open("rb") as file:
            np.lib.format.read_magic(file)
        array = np.load(path, mmap_mode="r")
        check_truth_shape(array, shape, frames)
    period = 1 if len(array) == 1 else None
    return Truth(path.name, _NpyPayloads(path, len(array), shape), period, (path,))


class Reference:
    """Gives the transmitted labels of each frame, and follows each user's place in its period.

    Points are compared, not labels, since other tools label 64-QAM differently.
    """

    def __init__(self, truth: Truth, points: np.ndarray, scale: float = 1) -> None:
        """The truth may hold the points, or those times `scale`."""
        self._truth = truth
        self._scale = 1.0
        self._points = points
        self._levels = len(np.unique(points.real.round(4)))
        self._spacing = 2 * points.real.max() / (self._levels - 1)
        self._label_at = np.zeros((self._levels, self._levels), np.int16)
        self._label_at[self._level(points.real), self._level(points.imag)] = range(len(points))

        try:
            self._to_labels(truth.payloads[0])
        except ValueError:
            self._scale = scale
        count = len(truth.payloads) if truth.period else 1
        self._payloads = np.stack([self._to_labels(truth.payloads[i]) for i in range(count)])
        # Until a user's payload has been recognised, UNKNOWN.
        self.offsets = np.full(self._payloads.shape[-1], 0 if truth.period == 1 else UNKNOWN)

    def _level(self, values: np.ndarray) -> np.ndarray:
        position = np.floor(values / self._spacing + self._levels / 2)
        return position.clip(0, self._levels - 1).astype(np.intp)

    def _to_labels(self, sent: np.ndarray) -> np.ndarray:
        known = np.isfinite(sent) & (sent != 0)
        with np.errstate(over="ignore", invalid="ignore"):
            sent = np.where(known, sent, 0) / self._scale
            labels = self._label_at[self._level(sent.real), self._level(sent.imag)]
            stray = known & (abs(sent - self._points[labels]) > 0.15 * self._spacing)
        if stray.any():
            raise ValueError(
                f"the truth in {self._truth.source} holds {sent[stray][0]:.3g}, which is not in "
                f"the {len(self._points)}-point constellation; is the modulation right?"
            )
        return np.where(known, labels, np.int16(UNKNOWN))

    def labels(self, frame: int, decided: np.ndarray) -> np.ndarray:
        """int16 [symbol, subcarrier, user], UNKNOWN where the truth does not reach."""
        period = self._truth.period
        if period is None:
            return self._to_labels(self._truth.payloads[frame])
        if period == 1:
            return self._payloads[0]

        # A client counts anew whenever it synchronises, so every frame is searched.
        chance = 1 / len(self._points)
        expected = chance * (self._payloads != UNKNOWN).sum(axis=(1, 2))
        surplus = (self._payloads == decided).sum(axis=(1, 2)) - expected
        evidence = surplus / np.sqrt(1 + expected * (1 - chance))
        recognised = evidence.max(axis=0) > _RECOGNITION
        self.offsets[recognised] = (evidence.argmax(axis=0)[recognised] - frame) % period

        held = len(self._payloads)
        index = (frame + self.offsets) % period
        # With every payload at hand, a frame that matches none is a frame of errors.
        known = (index < held) & ((self.offsets != UNKNOWN) | (held == period))
        chosen = np.take_along_axis(self._payloads, index.clip(0, held - 1)[None, None, None], 0)
        return np.where(known, chosen[0], np.int16(UNKNOWN))
