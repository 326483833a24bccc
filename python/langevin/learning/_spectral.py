# SPDX-License-Identifier: GPL-3.0-or-later
"""The real-valued spectral form of y = H x + z, on which all learned detectors work.

A real vector holds the U in-phase parts and then the U quadrature parts. Functions that take an
`Array` accept NumPy arrays and PyTorch tensors alike, so inference and training share them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.special

Array = Any
_NULL_MODE = 1e-6  # relative singular value below which a mode carries nothing
_UNREACHABLE = 1e3  # pads the levels of a small constellation; the denoiser gives it no weight


class Spectral(NamedTuple):
    """With H = U Σ Vᴴ, after H and y are divided by the RMS column norm of H."""

    singular: Array  # [F, 1, 2U], the U singular values in descending order, twice
    basis: Array  # [F, 2U, 2U], V
    observed: Array  # [F, S, 2U], Uᴴ y
    outside: Array  # [F, S, 1], energy of y outside the span of H
    gain: Array  # [F, 1, 1], mean column energy of H before the division


def to_real(x: np.ndarray) -> np.ndarray:
    return np.concatenate([x.real, x.imag], axis=-1)


def decompose(H: np.ndarray, y: np.ndarray) -> Spectral:
    """H is [F, R, U] and y is [F, S, R]."""
    H, y = H.astype(np.complex128), y.astype(np.complex128)
    gain = (abs(H) ** 2).sum(axis=(1, 2), keepdims=True) / H.shape[2]
    H, y = H / np.sqrt(gain), y / np.sqrt(gain)
    power, V = np.linalg.eigh(H.conj().transpose(0, 2, 1) @ H)
    singular, V = np.sqrt(power[:, None, ::-1].clip(0)), V[:, :, ::-1]
    # Networks see spectral coordinates, so the free phase of each mode is fixed, as in the core.
    V = V * np.exp(-1j * np.angle(V[:, :1]))
    live = singular > _NULL_MODE * singular[..., :1]
    observed = live * (y @ H.conj() @ V.conj()) / np.where(live, singular, 1)
    outside = (abs(y) ** 2).sum(-1, keepdims=True) - (abs(observed) ** 2).sum(-1, keepdims=True)
    return Spectral(
        singular=np.tile(singular * live, 2),
        basis=np.block([[V.real, -V.imag], [V.imag, V.real]]),
        observed=to_real(observed),
        outside=outside.clip(0),
        gain=gain,
    )


def axis_levels(points: Sequence[np.ndarray]) -> np.ndarray:
    """The amplitudes that each real coordinate can take, [Q, 1, 1, 2U], from each user's points."""
    axes = [np.unique(part(p).round(6)) for part in (np.real, np.imag) for p in points]
    levels = np.full((max(map(len, axes)), 1, 1, len(axes)), _UNREACHABLE)
    for column, axis in enumerate(axes):
        levels[: len(axis), 0, 0, column] = axis
    return levels


def denoise(x: Array, levels: Array, variance: Array) -> Array:
    """E[symbol | x], where x [F, S, 2U] is the symbol plus Gaussian noise of `variance`."""
    slope = levels / variance
    logits = x * slope - levels * slope / 2
    weights = scipy.special.softmax(logits, 0) if isinstance(x, np.ndarray) else logits.softmax(0)
    return (weights * levels).sum(0)
