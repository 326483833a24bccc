# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns vectors that each bring a channel and a noise covariance into what `Detector` takes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

Array = NDArray[Any]


def white_systems(
    y: Array, h: Array, s: Array, batch: tuple[int, ...]
) -> Iterator[tuple[Array, Array, Array]]:
    """Yields the vectors' flat numbers [F, S], H [F, R, U] and y [F, S, R], under unit white noise.

    y [..., R], h [..., R, U] and s [..., R, R] are of one complex type, and broadcast to `batch`.
    """
    received = np.broadcast_to(y, (*batch, y.shape[-1])).reshape(-1, y.shape[-1])
    h, s = _without_repeats(h), _diagonals_if_all(_without_repeats(s))
    axes = np.broadcast_shapes(h.shape[:-2], s.shape[:-2])
    h, s = _flat(h, axes), _flat(s, axes)
    first = np.broadcast_to(_first_equal(h, s).reshape(axes), batch).ravel()

    vectors = np.argsort(first, kind="stable")
    sizes = np.bincount(first)
    starts = np.cumsum(sizes) - sizes
    for size in np.flatnonzero(np.bincount(sizes)[1:]) + 1:
        channels = np.flatnonzero(sizes == size)
        group = vectors[starts[channels, None] + np.arange(size)]
        yield group, *_whitened(h[channels], received[group], s[channels])


def _without_repeats(matrices: Array) -> Array:
    """Undoes broadcasting."""
    return matrices[tuple(slice(None if step else 1) for step in matrices.strides[:-2])]


def _flat(matrices: Array, axes: tuple[int, ...]) -> Array:
    size = matrices.shape[-2:]
    return np.ascontiguousarray(np.broadcast_to(matrices, (*axes, *size))).reshape(-1, *size)


def _parts(values: Array) -> Array:
    """Real and imaginary parts side by side, on which NumPy is several times faster."""
    return np.ascontiguousarray(values).view(values.real.dtype)


def _diagonals_if_all(s: Array) -> Array:
    """The variances as [..., R, 1] if there is no correlation, and otherwise s."""
    diagonals = np.diagonal(s, axis1=-2, axis2=-1).copy()
    correlated = np.count_nonzero(_parts(s) != 0) > np.count_nonzero(_parts(diagonals) != 0)
    return s if correlated else diagonals.real[..., None]


def _first_equal(h: Array, s: Array) -> Array:
    """For each channel, the number of the first one that is found to have the same h and s."""
    # Sorting by a digest makes equal channels neighbours. Where digests collide, the sort keeps the
    # order, so consecutive ones are still found.
    digests = h[:, 0, 0].real.astype(float) + h[:, -1, -1].imag + s[:, 0, 0].real
    order = np.argsort(digests, kind="stable")
    alike = np.flatnonzero(digests[order[1:]] == digests[order[:-1]])
    earlier, later = order[alike], order[alike + 1]
    differs = np.ones(len(order), bool)
    differs[alike + 1] = np.any(
        [(each[earlier] != each[later]).any(axis=(1, 2)) for each in map(_parts, (h, s))], axis=0
    )
    first = np.empty_like(order)
    first[order] = order[differs][np.cumsum(differs) - 1]
    return first


def _whitened(h: Array, y: Array, s: Array) -> tuple[Array, Array]:
    """May overwrite h and s. What is not finite gives systems that the detector finds invalid."""
    if s.shape[-1] == 1:
        if (s <= 0).any():
            raise ValueError(f"s must be positive definite, but has a variance of {np.nanmin(s):g}")
        weights = 1 / np.sqrt(s)
        with np.errstate(invalid="ignore"):
            h = (_parts(h) * weights).view(h.dtype)
            return h, y * weights.swapaxes(1, 2)

    finite = np.isfinite(s).all(axis=(1, 2))
    s[~finite], h[~finite] = np.eye(s.shape[-1]), 0
    root, failed = torch.linalg.cholesky_ex(torch.from_numpy(s))
    if failed.any():
        smallest = np.linalg.eigvalsh(s[failed.numpy() > 0][0])[0]
        raise ValueError(f"s must be positive definite, but has an eigenvalue of {smallest:.3g}")
    both = torch.from_numpy(np.concatenate([h, y.swapaxes(1, 2)], axis=2))
    white = torch.linalg.solve_triangular(root, both, upper=False).numpy()
    return white[..., : h.shape[2]], white[..., h.shape[2] :].swapaxes(1, 2)
