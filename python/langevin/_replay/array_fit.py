# SPDX-License-Identifier: GPL-3.0-or-later
"""For ready-made H and y, what the receiver does for samples: says how far to trust decisions."""

from typing import Any

import numpy as np

from .._constellation import Constellation
from .._detect import Detector
from ..captures._array_sample import ArraySample, detect_quietly

# Soft decisions cost more than the replay itself, so only so many vectors get them.
_VECTORS_JUDGED = 20_000
_FEWEST_SYMBOLS = 16
# Of the decisions' residue over the noise.
_MISFIT = 2


class ArrayFit:
    """Judges any detector's labels by the default detector's LLRs."""

    def __init__(self, capture: Any, threads: int) -> None:
        self._detector = Detector(
            capture.num_antennas,
            capture.num_users,
            modulation=capture.modulation,
            labelling=capture.labelling,
            threads=threads,
        )
        self._bits = Constellation(capture.modulation).bits_per_symbol
        self._symbols = min(capture.num_symbols, max(_FEWEST_SYMBOLS, _VECTORS_JUDGED // 10))
        channels = len(capture.frames) * capture.num_subcarriers
        self._share = _VECTORS_JUDGED / (channels * self._symbols)
        self._rng = np.random.default_rng(0)
        self._frames = len(capture.frames)
        self._noise_var, self._notes = capture.noise_var, {}
        sample = ArraySample(capture)
        residue = sample.residue()
        if sample.noise is not None and residue > _MISFIT * sample.noise + 1e-6 * sample.power:
            source = "the noise" if capture.noise_var is None else "the stated noise_var"
            self._notes["misfit"] = (
                f"the decisions leave a power of {residue:.3g} unexplained, but {source} is "
                f"{sample.noise:.3g}; are H, the modulation and noise_var right?"
            )
            self._noise_var = residue

    def estimate_ser(self, H: np.ndarray, y: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """[F, U] from H [F, K, R, U], y [F, S, K, R] and labels [F, S, K, U]; NaN if not judged."""
        sums, counts = np.zeros((2, len(H), H.shape[-1]))
        frames, tones = np.nonzero(self._rng.random(H.shape[:2]) < self._share)
        if len(frames):
            chosen = np.s_[frames, : self._symbols, tones]
            result = detect_quietly(
                self._detector, H[frames, tones], y[chosen], self._noise_var, soft=True
            )
            assert result.llr is not None
            bits = labels[chosen][..., None] >> np.arange(self._bits)[::-1] & 1
            support = np.where(bits, 1, -1) * result.llr.reshape(bits.shape)
            wrong = -np.expm1(-np.logaddexp(0, -support).sum(axis=-1))
            np.add.at(sums, frames, np.sum(wrong * result.valid[..., None], axis=1))
            np.add.at(counts, frames, result.valid.sum(axis=1, keepdims=True))
        return np.asarray(sums / np.where(counts > 0, counts, np.nan))

    def totals(self) -> dict[str, Any]:
        return {"notes": self._notes, "noted_frames": dict.fromkeys(self._notes, self._frames)}
