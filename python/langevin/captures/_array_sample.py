# SPDX-License-Identifier: GPL-3.0-or-later
"""A few vectors of ready-made H and y, and how well the constellation explains them."""

import warnings
from typing import Any

import numpy as np

from .._detect import Detector, Result
from ._estimates import spread_frames

_FRAMES, _CHANNELS, _SYMBOLS = 32, 32, 16
_SAME_SCALE = 1.1


def detect_quietly(detector: Detector, *arguments: Any, **options: Any) -> Result:
    """Without the warnings of a misfit, which a replay reports in its notes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return detector.detect(*arguments, **options)


class ArraySample:
    """Powers are per antenna and vector.

    Attributes:
        power: That of y.
        noise: As stated, or else what no x can explain; None if every y can be explained.
    """

    def __init__(self, capture: Any) -> None:
        frames = spread_frames(capture, _FRAMES)
        step = -(-len(frames) * capture.num_subcarriers // _CHANNELS)
        channels, received = [], []
        for H, y in map(capture.read, frames):
            channels.append(H[step // 2 % len(H) :: step].astype(complex))
            received.append(y[:_SYMBOLS, step // 2 % len(H) :: step].swapaxes(0, 1).astype(complex))
        H, y = np.concatenate(channels), np.concatenate(received)
        usable = np.isfinite(H).all(axis=(1, 2)) & np.isfinite(y).all(axis=(1, 2))
        usable &= H.any(axis=(1, 2)) & y.any(axis=2).all(axis=1)
        self._H, self._y = H[usable], y[usable]
        antennas, users = H.shape[1:]
        self._detector = Detector(antennas, users, modulation=capture.modulation, threads=1)
        self.power, self._outside, self.noise = 0.0, 0.0, None
        if not usable.any():
            return
        self.power = _power(self._y)
        if antennas > users:
            basis = np.linalg.qr(self._H)[0]
            self._outside = _power(self._y - self._y @ basis.conj() @ basis.swapaxes(1, 2))
            self.noise = self._outside * antennas / (antennas - users)
        if capture.noise_var is not None:
            self.noise = float(np.mean(capture.noise_var))

    def _decided(self, scale: float) -> np.ndarray:
        """H x, without the scale."""
        points = detect_quietly(self._detector, scale * self._H, self._y).symbols
        return np.asarray(points @ self._H.swapaxes(1, 2))

    def residue(self, scale: float = 1) -> float:
        """What the decisions leave unexplained."""
        return _power(self._y - scale * self._decided(scale)) if self.power else 0.0

    def scale(self) -> float:
        """By how much the sent points were larger than the constellation's; 1 unless clear."""
        signal = self.power - (self.noise or 0)
        if signal <= 0.1 * self.power:
            return 1.0
        scale = float(np.sqrt(signal / (_power(self._H) * self._H.shape[2])))
        for _ in range(3):
            if not _SAME_SCALE < max(scale, 1 / scale) < 1e15:
                return 1.0
            model = self._decided(scale)
            scale = max(np.vdot(model, self._y).real / (np.vdot(model, model).real or 1), 1e-30)
        # Unknown noise looks like a slightly larger scale.
        share = 0.1 if self.noise is None and 1 < scale < 2 else 0.5
        better = self.residue(scale) - self._outside < share * (self.residue() - self._outside)
        return scale if better and max(scale, 1 / scale) > _SAME_SCALE else 1.0


def _power(values: np.ndarray) -> float:
    return float(np.mean(abs(values) ** 2))
