# SPDX-License-Identifier: GPL-3.0-or-later
"""Detection on NumPy arrays."""

from __future__ import annotations

import sys
import threading
import warnings
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._constellation import Modulation
from ._misfit import MisfitWatch
from ._schedule import Schedule
from ._settings import (
    PYTHON_METHODS,
    Distortion,
    NoiseVar,
    make_disturbance,
    make_settings,
    numbers,
)

Samples = NDArray[np.complex64]


@dataclass(frozen=True)
class Statistics:
    """Counts of one call: vectors = invalid + the three settled_* + unfinished."""

    vectors: int
    invalid: int
    settled_linear: int
    settled_tree: int
    settled_langevin: int
    unfinished: int
    trajectory_steps: int
    noise_var: float
    misfit: int = 0
    """Vectors whose samples contradict the noise level, constellation or channel given."""


@dataclass(frozen=True, eq=False)
class Result:
    """Decisions, with the leading axes of y.

    A vector whose channel or samples are NaN, infinite or all zero is not `valid`: it gets
    label 0, the point of that label and LLRs of 0.
    """

    symbols: Samples
    """[..., U] points of the constellation."""
    indices: NDArray[np.uint8]
    """[..., U] their labels."""
    llr: NDArray[np.float32] | None
    """[..., bits] with `soft=True`: user by user, high bit first, positive for 1."""
    valid: NDArray[np.bool_]
    statistics: Statistics


class Detector:
    """Keeps its threads and work space between calls. The options are those of `detect`."""

    def __init__(self, num_antennas: int, num_users: int, **options: Any) -> None:
        self._settings = make_settings(num_antennas, num_users, **options)
        self._method = self._settings.method
        if self._method in PYTHON_METHODS:
            self._settings.method = "mmse"  # It finds the valid vectors and the noise level.
        self._core = _native.detector(self._settings)
        self._lock = threading.Lock()
        self._watch = MisfitWatch(self._settings.constellations)
        if self._method in PYTHON_METHODS:
            from .learning._inference import NumpyDetector

            self._learned = NumpyDetector(self._method, self._settings)

    def detect(
        self,
        H: ArrayLike,
        y: ArrayLike,
        noise_var: NoiseVar = None,
        *,
        distortion: Distortion = None,
        soft: bool = False,
        prior: ArrayLike | None = None,
    ) -> Result:
        """See `langevin.detect`. Equal arguments give equal results."""
        channels, received, leading = _as_batch(H, y)
        expected = (self._settings.num_antennas, self._settings.num_users)
        if channels.shape[1:] != expected:
            raise ValueError(
                f"this detector is for {expected[0]} antennas and {expected[1]} users, "
                f"but H has {channels.shape[1]} and {channels.shape[2]}"
            )
        noise = make_disturbance(noise_var, distortion)
        in_python = self._method in PYTHON_METHODS
        if in_python and (
            soft or distortion is not None or noise.model != _native.noise_model.white
        ):
            raise ValueError(f"{self._method} takes only white noise and gives no soft output")
        if prior is not None:
            if in_python:
                raise ValueError(f"{self._method} takes no prior: use langevin, kbest or mmse")
            prior = _as_prior(prior, (*leading, self._core.bits_per_vector()))

        with self._lock:
            symbols, indices, llr, valid, counts = self._core.detect(
                channels, received, noise, bool(soft), prior
            )
        self._warn_of_misfit(
            channels, received, counts, noise_var is None or isinstance(noise_var, str)
        )
        if in_python and valid.any():
            self._learned.decide(channels, received, counts.noise_var, valid, symbols, indices)

        def shaped(array: NDArray[Any]) -> NDArray[Any]:
            return array.reshape(leading + array.shape[2:])

        return Result(
            shaped(symbols),
            shaped(indices),
            None if llr is None else shaped(llr),
            shaped(valid),
            Statistics(*(getattr(counts, field.name) for field in fields(Statistics))),
        )

    def _warn_of_misfit(
        self, channels: Samples, received: Samples, counts: Any, estimated: bool
    ) -> None:
        if complaint := self._watch.complaint(channels, received, counts, estimated):
            through_detect = sys._getframe(2).f_globals is globals()
            warnings.warn(complaint, RuntimeWarning, stacklevel=4 if through_detect else 3)


class QuietDetector(Detector):
    """For callers that break the model on purpose, or report a misfit themselves."""

    def _warn_of_misfit(
        self, channels: Samples, received: Samples, counts: Any, estimated: bool
    ) -> None:
        pass


def detect(
    H: ArrayLike,
    y: ArrayLike,
    noise_var: NoiseVar = None,
    *,
    modulation: Modulation = "16qam",
    method: str = "langevin",
    preset: str | Schedule = "fast",
    distortion: Distortion = None,
    soft: bool = False,
    threads: int = 0,
    seed: int = 0,
    prior: ArrayLike | None = None,
    **options: Any,
) -> Result:
    """Decide x in y = H (x + e) + z.

    Args:
        H: channels [F, R, U], or one channel [R, U].
        y: received vectors [F, S, R]; for one channel [S, R] or [R].
        noise_var: variance of one complex sample of z: a number, one per antenna [R], or the
            covariance [R, R]. None, "per-antenna" and "covariance" estimate those from the data.
            "impulsive" finds samples that an impulse has hit, and weights them down.
        modulation: bpsk, qpsk, 16qam, 64qam, 256qam, a `Constellation` or a GNU Radio
            constellation; or one of those per user.
        method: langevin, zf, mmse, ep, vblast, kbest, ml, u-langevin, re-mimo, oampnet or mmnet.
        preset: for langevin: fast, accurate, paper or a `Schedule`.
        distortion: the power of e: a number, one per user [U], or "estimate".
        soft: also compute bit LLRs.
        threads: 0 is all cores. The result does not depend on it.
        seed: selects the random numbers.
        prior: LLRs shaped like the result's, which may be infinite. The decisions then use them,
            and the result's LLRs are extrinsic: each leaves out its own bit's prior.
        **options: `labelling` (see `Constellation`), `screening` (overrides the preset), `budget`
            (trajectory-steps per call), `width` (kbest), `node_limit` (ml) and `model` (the file
            of a learned method).
    """
    H, y = _as_complex("H", H), _as_complex("y", y)
    _, num_antennas, num_users = _as_batch(H, y)[0].shape
    detector = Detector(
        num_antennas,
        num_users,
        modulation=modulation,
        method=method,
        preset=preset,
        threads=threads,
        seed=seed,
        **options,
    )
    return detector.detect(H, y, noise_var, distortion=distortion, soft=soft, prior=prior)


def _as_complex(name: str, values: ArrayLike) -> Samples:
    array = numbers(name, values)
    sizes = array.shape[-2:] if name == "H" else array.shape[-1:]
    if max(sizes, default=0) > _native.max_antennas:  # Before a copy of it is made.
        raise ValueError(
            f"{name} is {list(array.shape)}, but the limits are {_native.max_antennas} antennas "
            f"and {_native.max_users} users"
        )
    with np.errstate(over="ignore"):  # What overflows is counted as invalid.
        return np.require(array, np.complex64, ["C", "A", "E"])


def _as_prior(prior: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """The core looks for NaN."""
    llr = numbers("prior", prior)
    if llr.dtype.kind == "c":
        raise TypeError(f"prior must hold real LLRs, not {llr.dtype}")
    if llr.shape != shape:
        raise ValueError(f"prior is {list(llr.shape)}, but the LLRs of this y are {list(shape)}")
    with np.errstate(over="ignore"):  # What overflows is certain.
        return np.require(llr, np.float32, ["C", "A", "E"])


def _as_batch(H: ArrayLike, y: ArrayLike) -> tuple[Samples, Samples, tuple[int, ...]]:
    """H as [F, R, U], y as [F, S, R], and the leading axes that y came with."""
    channels, received = _as_complex("H", H), _as_complex("y", y)
    shapes = f"H is {list(channels.shape)} and y is {list(received.shape)}"
    leading = received.shape[:-1]
    if channels.ndim == 2 and received.ndim in (1, 2):
        channels, received = channels[None], np.atleast_2d(received)[None]
    if channels.ndim != 3 or received.ndim != 3:
        raise ValueError(
            f"{shapes}: give H [F, R, U] with y [F, S, R], or H [R, U] with y [S, R] or [R]"
        )
    if channels.shape[1] != received.shape[2]:
        raise ValueError(
            f"{shapes}: H has {channels.shape[1]} antennas but y has {received.shape[2]}"
        )
    if len(channels) != len(received):
        raise ValueError(f"{shapes}: H has {len(channels)} channels but y has {len(received)}")
    return channels, received, leading
