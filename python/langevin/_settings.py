# SPDX-License-Identifier: GPL-3.0-or-later
"""From the keyword arguments of `detect` and the block to the core's structs."""

from __future__ import annotations

import math
import os
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._constellation import Modulation, constellations_of
from ._schedule import Schedule, assigned

PYTHON_METHODS = ("re-mimo", "oampnet", "mmnet")
LEARNED_METHODS = ("u-langevin", *PYTHON_METHODS)
METHODS = ("langevin", "zf", "mmse", "ep", "vblast", "kbest", "ml", *LEARNED_METHODS)
PRESETS = ("fast", "accurate", "paper")
DEFAULTS = _native.detector_settings()

NoiseVar = ArrayLike | str | None
Distortion = ArrayLike | str | None

_ESTIMATED_NOISE = {
    "per-antenna": _native.noise_model.per_antenna,
    "covariance": _native.noise_model.covariance,
    "impulsive": _native.noise_model.impulsive,
}


def make_settings(
    num_antennas: int,
    num_users: int,
    *,
    modulation: Modulation = "16qam",
    labelling: str = "gray",
    method: str = "langevin",
    preset: str | Schedule = "fast",
    screening: bool | None = None,
    width: int = DEFAULTS.width,
    node_limit: int = DEFAULTS.node_limit,
    model: str | os.PathLike[str] | None = None,
    budget: int = 0,
    threads: int = 0,
    seed: int = 0,
) -> Any:
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}: use one of {', '.join(METHODS)}")
    if not isinstance(preset, str | Schedule):
        raise TypeError(f"preset must be a name or a Schedule, not {preset!r}")
    schedule = _native.schedule.preset(preset) if isinstance(preset, str) else preset._bound()
    if screening is not None:
        assigned(schedule, screening=screening)
    if model is None and method in LEARNED_METHODS:
        from .learning import shipped_model

        model = shipped_model(method)
    return assigned(
        _native.detector_settings(),
        num_antennas=num_antennas,
        num_users=num_users,
        constellations=[each._bound for each in constellations_of(modulation, labelling)],
        method=method,
        schedule=schedule,
        width=width,
        node_limit=node_limit,
        model="" if model is None else os.fspath(model),
        budget=budget,
        threads=threads,
        seed=seed,
    )


def make_disturbance(noise_var: NoiseVar = None, distortion: Distortion = None) -> Any:
    """The core checks the sizes and values."""
    bound = _native.disturbance()
    if isinstance(noise_var, str):
        if noise_var not in _ESTIMATED_NOISE:
            raise ValueError(
                f"unknown noise_var {noise_var!r}: to estimate the noise, give None (white), "
                "'per-antenna', 'covariance' or 'impulsive'"
            )
        bound.model = _ESTIMATED_NOISE[noise_var]
    elif noise_var is not None:
        _set_noise(bound, numbers("noise_var", noise_var))

    if isinstance(distortion, str):
        if distortion != "estimate":
            raise ValueError(f"distortion must be numbers, 'estimate' or None, not {distortion!r}")
        bound.estimate_distortion = True
    elif distortion is not None:
        values = _real("distortion", numbers("distortion", distortion))
        if values.ndim > 1:
            raise ValueError(f"distortion must be a number or [users], not {list(values.shape)}")
        bound.distortion = values.ravel().tolist()
    return bound


def noise_var_of(bound: Any) -> NoiseVar:
    """What `make_disturbance` was given, or the same in another form."""
    if bound.noise_covariance:
        size = math.isqrt(len(bound.noise_covariance))
        return np.reshape(bound.noise_covariance, (size, size))
    estimators = {model: name for name, model in _ESTIMATED_NOISE.items()}
    given: NoiseVar = bound.antenna_noise_var or estimators.get(bound.model, bound.noise_var)
    return given


def distortion_of(bound: Any) -> Distortion:
    if bound.estimate_distortion:
        return "estimate"
    powers: list[float] = bound.distortion
    return powers[0] if len(powers) == 1 else powers or None


def numbers(name: str, values: ArrayLike) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is not an array: {error}") from None
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    return array


def _real(name: str, values: NDArray[Any]) -> NDArray[np.float64]:
    if np.any(values.imag):
        raise ValueError(f"{name} is a power and must be real, not {values}")
    return np.asarray(values.real, float)


def _set_noise(bound: Any, values: NDArray[Any]) -> None:
    if values.ndim == 0:
        bound.noise_var = float(_real("noise_var", values))
    elif values.ndim == 1 and values.size:
        bound.model = _native.noise_model.per_antenna
        bound.antenna_noise_var = _real("noise_var", values).tolist()
    elif values.size and values.shape == (len(values), len(values)):
        bound.model = _native.noise_model.covariance
        bound.noise_covariance = values.astype(complex).ravel().tolist()
    else:
        raise ValueError(
            "noise_var must be a number, [antennas] or [antennas, antennas], "
            f"not {list(values.shape)}"
        )


def checked_deadline(deadline: float | None) -> float:
    """In seconds, and 0 for none."""
    if not isinstance(deadline, Real | None):
        raise TypeError(f"deadline must be a number of seconds or None, not {deadline!r}")
    if deadline is not None and not 0 < deadline < 1e9:
        raise ValueError(f"deadline must be a positive number of seconds or None, not {deadline}")
    return float(deadline or 0)
