# SPDX-License-Identifier: GPL-3.0-or-later
"""OAMPNet and MMNet-iid: ten layers of a linear step and a denoiser, two scalars per layer.

Every matrix of both is diagonal in the spectral domain, so one decomposition per channel
replaces OAMPNet's inverse per layer. Variances are those of complex samples.
"""

from __future__ import annotations

import json
import reprlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .._constellation import Constellation
from .._files import PathLike
from ._spectral import Array, Spectral, axis_levels, decompose, denoise

__all__: list[str] = []

LAYERS = 10
FORMAT_VERSION = 1
_MAX_FILE_BYTES = 1 << 16
_MAX_SCALAR = 1e3
_VARIANCE_FLOOR = 1e-9
_BLOCK_VALUES = 1 << 18  # bounds the size of temporary arrays


def _mean(per_mode: Array) -> Array:
    return per_mode.mean(-1)[..., None]


def run_layers(
    method: str, scalars: Array, system: Spectral, levels: Array, noise_var: Array, antennas: int
) -> Iterator[Array]:
    """Yields each layer's estimate of the symbols, [F, S, 2U]."""
    singular, transposed = system.singular, system.basis.swapaxes(1, 2)
    users = singular.shape[-1] // 2
    noise_var = (noise_var / system.gain).clip(_VARIANCE_FLOOR)
    x = 0 * system.observed
    for step, shape in scalars:
        residual = system.observed - singular * (x @ system.basis)
        energy = (residual**2).sum(-1)[..., None] + system.outside
        error_var = ((energy - antennas * noise_var) / users).clip(_VARIANCE_FLOOR)
        if method == "oampnet":
            weight = singular / (singular**2 + noise_var / error_var)
            weight = weight / _mean(weight * singular)
            assumed, inflation = shape * weight, 1
        else:
            weight = singular
            assumed, inflation = step * weight, abs(shape)
        variance = _mean((1 - assumed * singular) ** 2) * error_var + _mean(assumed**2) * noise_var
        linear = x + step * (weight * residual) @ transposed
        x = denoise(linear, levels, (inflation * variance / 2).clip(_VARIANCE_FLOOR))
        yield x


def encode(method: str, scalars: np.ndarray) -> bytes:
    layers = scalars.astype(float).round(6).tolist()
    model = {"format_version": FORMAT_VERSION, "method": method, "layers": layers}
    return json.dumps(model, indent=1).encode() + b"\n"


def load(method: str, path: PathLike) -> np.ndarray:
    """The scalars [layers, 2] that `gr-langevin train` wrote for `method`."""
    if Path(path).exists() and not Path(path).is_file():
        raise ValueError(f"model {path} is not a regular file")
    with open(path, "rb") as file:
        content = file.read(_MAX_FILE_BYTES + 1)
    if len(content) > _MAX_FILE_BYTES:
        raise ValueError(f"{path} is no {method} model: it has over {_MAX_FILE_BYTES} bytes")
    try:
        model = json.loads(content)
        version = model["format_version"]
        if version == FORMAT_VERSION:
            trained, scalars = model["method"], np.array(model["layers"], dtype=float)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path} is no {method} model: {error!r:.100}") from error
    if version != FORMAT_VERSION:
        raise ValueError(
            f"model {path} has format version {reprlib.repr(version)}; "
            f"this release reads version {FORMAT_VERSION}"
        )
    if trained != method:
        raise ValueError(f"model {path} is for {reprlib.repr(trained)}, not {method!r}")
    if scalars.shape != (LAYERS, 2) or not (abs(scalars) <= _MAX_SCALAR).all():
        raise ValueError(f"model {path} must hold {LAYERS} pairs of numbers within ±{_MAX_SCALAR}")
    return scalars


def estimate(
    method: str,
    scalars: np.ndarray,
    H: np.ndarray,
    y: np.ndarray,
    noise_var: float,
    constellations: Sequence[Constellation],
) -> np.ndarray:
    """Soft estimates [F, S, U] of the symbols, from finite H [F, R, U] and y [F, S, R]."""
    levels = axis_levels([constellation.points for constellation in constellations])
    (channels, antennas, users), symbols = H.shape, y.shape[1]
    result = np.empty((channels, symbols, users), np.complex64)
    block = max(1, _BLOCK_VALUES // (users * (symbols + antennas)))
    for first in range(0, channels, block):
        part = slice(first, first + block)
        system = decompose(H[part], y[part])
        *_, x = run_layers(method, scalars, system, levels, noise_var, antennas)
        result[part] = x[..., :users] + 1j * x[..., users:]
    return result
