# SPDX-License-Identifier: GPL-3.0-or-later
"""What can be learnt from a few frames of a capture: its channels and its modulation."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._constellation import Constellation
from .._misfit import FitSample
from ..receiver import Receiver
from ._capture import Capture

_CANDIDATES = ("qpsk", "16qam", "64qam", "256qam")
_FRAMES_SEARCHED = 16
_POINTS_NEEDED = 4000
# Log-likelihood by which the best modulation must lead the next.
_LEAD = 15
# Any cloud fits the densest grid best, so the grid must also stand out from the noise.
_MOST_BLUR = 0.3
_CHANNELS_SAMPLED, _SYMBOLS_SAMPLED = 32, 16
_WORKING_BYTES = 8 << 20
_SYSTEMS_BYTES = 16 << 20


def spread_frames(capture: Capture, count: int) -> range:
    """At most `count` of the chosen frames, from the whole length of the capture."""
    step = -(-len(capture.frames) // count)
    return capture.frames[step // 2 :: step]


def equalize_arrays(channel: np.ndarray, received: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares points [F, S, K, U] of H [F, K, R, U] and y [F, S, K, R].

    Also returns which users have any usable vector in each frame, [F, U].
    """
    step = max(1, _WORKING_BYTES // channel[:, 0].nbytes)
    bands = [slice(first, first + step) for first in range(0, channel.shape[1], step)]
    points, usable = zip(
        *(_least_squares(channel[:, band], received[:, :, band]) for band in bands), strict=True
    )
    return np.concatenate(points, axis=2), np.logical_or.reduce(usable)


def _least_squares(channel: np.ndarray, received: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    usable = np.isfinite(channel).all(axis=(2, 3), keepdims=True)
    channel = np.where(usable, channel, 0).astype(complex)
    heard = np.isfinite(received).all(axis=3) & received.any(axis=3)
    received = np.where(heard[..., None], received, 0).transpose(0, 2, 3, 1)
    adjoint = channel.conj().swapaxes(2, 3)
    gram = adjoint @ channel
    # A trace of loading keeps rank-deficient channels solvable.
    loading = 1e-9 * np.trace(gram, axis1=2, axis2=3).real + 1e-200
    gram += loading[..., None, None] * np.eye(gram.shape[-1])
    points = np.linalg.solve(gram, adjoint @ received).transpose(0, 3, 1, 2)
    return points, (channel.any(axis=2) & heard.any(axis=1)[..., None]).any(axis=1)


def sample_arrays(capture: Any) -> FitSample:
    """A few vectors from all over a capture of ready-made H and y."""
    frames = spread_frames(capture, _CHANNELS_SAMPLED)
    step = -(-len(frames) * capture.num_subcarriers // _CHANNELS_SAMPLED)
    tones = np.arange(step // 2 % capture.num_subcarriers, capture.num_subcarriers, step)
    channels, received = [], []
    for H, y in map(capture.read, frames):
        channels.append(H[tones])
        received.append(y[:_SYMBOLS_SAMPLED, tones].swapaxes(0, 1))
    noise = None if capture.noise_var is None else float(np.mean(capture.noise_var))
    return FitSample(np.concatenate(channels), np.concatenate(received), capture.modulation, noise)


def _receiver(capture: Capture, modulation: str) -> Receiver:
    """`process` gives a square matrix for every vector, so long frames are cut short."""
    layout = capture.layout
    assert layout is not None
    symbols = max(1, _SYSTEMS_BYTES // (8 * layout.num_subcarriers * layout.num_users**2))
    # A grid has no such symbols, and stays whole: its known values may lie anywhere.
    opening = replace(layout, symbols=layout.symbols[:symbols])
    return Receiver(opening, capture.num_antennas, modulation)


def estimate_channels(capture: Capture, limit: int = 20_000) -> np.ndarray:
    """Up to `limit` channel matrices [matrix, antenna, user], from frames all over the capture.

    Antennas and users that are never heard are left out, and so are frames that lack one of
    the others.
    """
    if limit < 1:
        raise ValueError(f"limit must be at least 1, not {limit}")
    frames = spread_frames(capture, -(-limit // capture.num_subcarriers))
    if capture.layout is None:
        channels = np.concatenate([capture.read(frame)[0] for frame in frames])
    else:
        front_end = _receiver(capture, capture.modulation)
        results = (front_end.process(capture.read(frame)) for frame in frames)
        channels = np.concatenate([result.channel * (result.valid != 0) for result in results])
    heard = np.isfinite(channels) & (channels != 0)
    antennas, users = heard.any(axis=(0, 2)), heard.any(axis=(0, 1))
    complete = heard[:, antennas][:, :, users].all(axis=(1, 2))
    if not users.any() or not complete.any():
        raise ValueError(f"{capture.paths[0]}: no frame has every user on every antenna")
    return channels[complete][:limit][:, antennas][:, :, users].astype(np.complex64)


def _equalized_points(capture: Capture, modulation: str) -> np.ndarray:
    """The receiver tracks gain towards the modulation it is told, so each gets its own run."""
    front_end = _receiver(capture, modulation) if capture.layout else None
    points = np.zeros(0, complex)
    for frame in spread_frames(capture, _FRAMES_SEARCHED if front_end else _POINTS_NEEDED):
        item = capture.read(frame)
        if front_end:
            result = front_end.process(item)
            more, valid = result.equalized, result.valid != 0
        else:
            (more,), (valid,) = equalize_arrays(item[0][None], item[1][None])
        more = more[..., valid]
        points = np.concatenate([points, more[np.isfinite(more) & (more != 0)]])
        if len(points) >= _POINTS_NEEDED:
            break
    if not front_end and len(points):
        # Ready-made arrays need not have unit energy.
        level = np.sqrt(np.mean(abs(points[abs(points) <= 3 * np.median(abs(points))]) ** 2))
        points = points if 0.8 < level < 1.25 else points / level
    return points[abs(points) < 3][:_POINTS_NEEDED]


def _fit(points: np.ndarray, modulation: str) -> tuple[float, float]:
    """Fits a square constellation in Gaussian noise.

    Returns the log-likelihood, and the noise's deviation as a share of the points' spacing.
    """
    levels = np.unique(Constellation(modulation).points.real.round(5))
    axes = np.concatenate([points.real, points.imag])
    distances = np.subtract.outer(levels, axes).astype(np.float32) ** 2
    nearest = distances.min(axis=0)

    def with_noise(deviation: float) -> tuple[float, float]:
        weight = np.float32(-0.5 / deviation**2)
        others = np.exp(np.maximum(weight * (distances - nearest), -30)).sum(axis=0)
        mixture = np.sum(weight * nearest + np.log(others), dtype=float)
        return mixture - len(axes) * np.log(len(levels) * deviation), deviation / np.diff(levels)[0]

    return max(map(with_noise, np.geomspace(0.01, 0.7, 40)))


def recognise_modulation(capture: Capture) -> str | None:
    """From equalised samples; the truth plays no part. None unless a grid stands out."""
    points = {name: _equalized_points(capture, name) for name in _CANDIDATES}
    if count := min(map(len, points.values())):
        ranked = sorted((*_fit(points[name][:count], name), name) for name in _CANDIDATES)
        (second, _, _), (best, blur, name) = ranked[-2:]
        if best - second > _LEAD and blur < _MOST_BLUR:
            return name
    return None


def estimate_modulation(capture: Capture) -> str:
    name = recognise_modulation(capture) or capture._doubtful_modulation
    if not name:
        raise ValueError("neither the file nor its samples show the modulation; give --modulation")
    if name != capture._doubtful_modulation:
        capture.notes.append(f"the modulation was recognised from the samples: {name}")
    return name
