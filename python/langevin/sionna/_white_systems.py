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

    y [..., R], h [..., R, U] and s [..., R, R] broadcast to the axes `batch`.
    """
    batch = batch or (1,)
    received = np.broadcast_to(y, (*batch, y.shape[-1])).reshape(-1, y.shape[-1])
    h, s = (np.broadcast_to(each, (*batch, *each.shape[-2:])) for each in (h, _compact(s)))
    for vectors in _groups(h, s):
        first = np.unravel_index(vectors[:, 0], batch)
        yield vectors, *_whitened(h[first], received[vectors], s[first])


def _stored(matrices: Array) -> Array:
    """Without the repeats of broadcasting."""
    return matrices[tuple(slice(None if step else 1) for step in matrices.strides[:-2])]


def _compact(s: Array) -> Array:
    """Only the diagonals, as [..., R, 1], if there is nothing else."""
    s = _stored(s)
    diagonals = np.diagonal(s, axis1=-2, axis2=-1)
    if np.count_nonzero(s != 0) > np.count_nonzero(diagonals):
        return s
    return diagonals.real[..., None].copy()


def _groups(h: Array, s: Array) -> list[Array]:
    """The vectors' flat numbers, in arrays [F, S] whose rows share both h and s."""
    batch = h.shape[:-2]
    h, s = _stored(h), _stored(s)
    distinct = np.broadcast_shapes(h.shape[:-2], s.shape[:-2])
    h, s = (np.broadcast_to(each, (*distinct, *each.shape[-2:])) for each in (h, s))

    # Sorting by a digest makes equal channels neighbours. Where digests collide, the sort keeps
    # the vectors' order, so consecutive ones are still found.
    digests = (h[..., 0, 0] + h[..., -1, -1] + s[..., 0, 0]).ravel()
    order = np.argsort(digests, kind="stable")
    (alike,) = np.nonzero(digests[order[1:]] == digests[order[:-1]])
    earlier, later = (np.unravel_index(order[alike + step], distinct) for step in (0, 1))
    differs = np.ones(len(order), bool)
    differs[alike + 1] = np.any([(m[earlier] != m[later]).any(axis=(1, 2)) for m in (h, s)], axis=0)
    channel_of = np.empty_like(order)
    channel_of[order] = np.cumsum(differs) - 1

    channel_of = np.broadcast_to(channel_of.reshape(distinct), batch).ravel()
    vectors = np.argsort(channel_of, kind="stable")
    sizes = np.bincount(channel_of)
    starts = np.cumsum(sizes) - sizes
    groups = [vectors[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]
    return [group[np.argsort(group[:, 0])] for group in groups]


def _whitened(h: Array, y: Array, s: Array) -> tuple[Array, Array]:
    """What is NaN or infinite stays so, and the detector then gives it LLRs of 0."""
    if s.shape[-1] == 1:
        variances = s.real
        if (variances <= 0).any():
            raise ValueError(
                f"s must be positive definite, but has a variance of {variances.min()}"
            )
        weights = 1 / np.sqrt(variances)
        with np.errstate(invalid="ignore"):
            return h * weights, y * weights.swapaxes(1, 2)

    finite = np.isfinite(s).all(axis=(1, 2))
    s[~finite], h[~finite] = np.eye(s.shape[-1]), 0
    root, failed = torch.linalg.cholesky_ex(torch.from_numpy(s))
    if failed.any():
        smallest = np.linalg.eigvalsh(s[failed.numpy() > 0][0])[0]
        raise ValueError(f"s must be positive definite, but has an eigenvalue of {smallest:.3g}")
    both = torch.from_numpy(np.concatenate([h, y.swapaxes(1, 2)], axis=2))
    white = torch.linalg.solve_triangular(root, both, upper=False).numpy()
    return white[..., : h.shape[2]], white[..., h.shape[2] :].swapaxes(1, 2)
