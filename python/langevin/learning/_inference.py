# SPDX-License-Identifier: GPL-3.0-or-later
"""What `Detector` calls for the learned detectors that run in NumPy."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._constellation import Constellation
from . import _re_mimo_file, baselines


class NumpyDetector:
    def __init__(self, method: str, settings: Any) -> None:
        """`settings` are the core's, which has checked them."""
        model, antennas = settings.model, settings.num_antennas
        users = [Constellation.from_points(each.points()) for each in settings.constellations]
        users *= settings.num_users // len(users)
        self._users = users  # at unit energy
        self._scales = np.array([each.scale() for each in settings.constellations], np.float32)
        self._estimate: Callable[[np.ndarray, np.ndarray, float], np.ndarray]
        if method == "re-mimo":
            self._estimate = _re_mimo_file.load(model, antennas, users).estimate
        else:
            scalars = baselines.load(method, model)
            self._estimate = partial(baselines.estimate, method, scalars, constellations=users)

    def decide(
        self,
        H: np.ndarray,
        y: np.ndarray,
        noise_var: float,
        valid: np.ndarray,
        symbols: np.ndarray,
        indices: np.ndarray,
    ) -> None:
        """Overwrites `symbols` and `indices` [F, S, U] where `valid` [F, S] is set."""
        usable = valid.any(axis=1)
        received = np.where(valid[..., None], y, 0)[usable]
        estimates = self._estimate(H[usable] * self._scales, received, noise_var)[valid[usable]]
        for user, constellation in enumerate(self._users):
            points = constellation.points
            labels = np.abs(estimates[:, user, None] - points).argmin(axis=1)
            indices[valid, user] = labels
            symbols[valid, user] = points[labels]
        symbols[valid] *= self._scales
