# SPDX-License-Identifier: GPL-3.0-or-later
"""For ready-made H and y, what the receiver does for samples: says how far to trust decisions."""

from typing import Any

import numpy as np

from .._constellation import Constellation
from .._detect import QuietDetector
from ..captures._estimates import sample_arrays

# Soft decisions cost more than the replay itself, so only so many vectors get them.
_VECTORS_JUDGED = 20_000
_SYMBOLS_JUDGED = 2000
# Of the decisions' residue over the noise.
_MISFIT = 2


class ArrayFit:
    """Judges any detector's labels by the default detector's LLRs."""

    def __init__(self, capture: Any, threads: int) -> None:
        self._detector = QuietDetector(
            capture.num_antennas,
            capture.num_users,
            modulation=capture.modulation,
            labelling=capture.labelling,
            threads=threads,
        )
        self._bits = Constellation(capture.modulation).bits_per_symbol
        self._symbols = min(capture.num_symbols, _SYMBOLS_JUDGED)
        channels = len(capture.frames) * capture.num_subcarriers
        self._share = _VECTORS_JUDGED / (channels * self._symbols)
        self._rng = np.random.default_rng(0)
        self._frames = len(capture.frames)
        self._noise_var, self._notes = capture.noise_var, {}
        sample = sample_arrays(capture)
        residue = sample.residue()
        if sample.noise is not None and residue > _MISFIT * sample.noise + 1e-6 * sample.power:
            self._notes["misfit"] = (
                f"the decisions leave a power of {residue:.3g} unexplained: "
                f"{sample.likeliest_cause()}"
            )
            self._noise_var = residue

    def estimate_ser(self, H: np.ndarray, y: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """[F, U] from H [F, K, R, U], y [F, S, K, R] and labels [F, S, K, U]; NaN if not judged."""
        sums, counts = np.zeros((2, len(H), H.shape[-1]))
        frames, tones = np.nonzero(self._rng.random(H.shape[:2]) < self._share)
        if len(frames):
            chosen = np.s_[frames, : self._symbols, tones]
            result = self._detector.detect(H[frames, tones], y[chosen], self._noise_var, soft=True)
            assert result.llr is not None
            bits = labels[chosen][..., None] >> np.arange(self._bits)[::-1] & 1
            support = np.where(bits, 1, -1) * result.llr.reshape(bits.shape)
            wrong = -np.expm1(-np.logaddexp(0, -support).sum(axis=-1))
            np.add.at(sums, frames, np.sum(wrong * result.valid[..., None], axis=1))
            np.add.at(counts, frames, result.valid.sum(axis=1, keepdims=True))
        return np.asarray(sums / np.where(counts > 0, counts, np.nan))

    def totals(self) -> dict[str, Any]:
        return {"notes": self._notes, "noted_frames": dict.fromkeys(self._notes, self._frames)}
