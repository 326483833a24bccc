# SPDX-License-Identifier: GPL-3.0-or-later
"""Random channels and noise for y = H x + z.

Channels are complex64 [matrices, antennas, users], and their columns have unit mean energy.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._native import max_antennas, max_users

__all__ = ["ChannelBank", "ChannelModel", "Noise", "add_estimation_error", "noise_variance"]

CHANNEL_KINDS = ("rayleigh", "kronecker", "rician")
NOISE_KINDS = ("gaussian", "impulsive")
_SECTOR = math.radians(120)


def complex_gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Circular Gaussian samples of unit variance."""
    axes = rng.standard_normal((*shape, 2), dtype=np.float32) * np.float32(math.sqrt(0.5))
    return axes.view(np.complex64)[..., 0]


def noise_variance(snr_db: float, antennas: int, users: int) -> float:
    """The complex variance per antenna at which E|Hx|² / E|z|² is `snr_db`."""
    return users / antennas * 10 ** (-snr_db / 10)


def add_estimation_error(rng: np.random.Generator, H: np.ndarray, deviation: float) -> np.ndarray:
    """H + E, where the entries of E are CN(0, deviation²)."""
    return H + np.float32(deviation) * complex_gaussian(rng, *H.shape)


@lru_cache(maxsize=16)
def _correlation_root(size: int, rho: float) -> np.ndarray:
    distance = abs(np.subtract.outer(np.arange(size), np.arange(size)))
    values, vectors = np.linalg.eigh(rho**distance)
    return ((vectors * np.sqrt(values.clip(0))) @ vectors.T).astype(np.complex64)


@dataclass(frozen=True)
class ChannelModel:
    """A distribution of channel matrices.

    rayleigh:  independent entries.
    kronecker: correlation `rho`^distance between antennas, and between users.
    rician:    a half-wavelength linear array with users across a 120° sector. Scattering has
               correlation `rho`^distance around each user's direction. With probability
               `line_of_sight` a user also has a direct path, `k_factor_db` above the scattering.
    """

    kind: str = "kronecker"
    antennas: int = 64
    users: int = 32
    rho: float = 0.6
    k_factor_db: float = 3.0
    line_of_sight: float = 0.5

    def __post_init__(self) -> None:
        if self.kind not in CHANNEL_KINDS:
            raise ValueError(f"channel kind {self.kind!r} is not one of {', '.join(CHANNEL_KINDS)}")
        if not (1 <= self.antennas <= max_antennas and 1 <= self.users <= max_users):
            raise ValueError(
                f"a channel has 1 to {max_antennas} antennas and 1 to {max_users} users, "
                f"not {self.antennas} and {self.users}"
            )
        if not 0 <= self.rho < 1:
            raise ValueError(f"rho must be at least 0 and below 1, not {self.rho}")
        if not 0 <= self.line_of_sight <= 1:
            raise ValueError(f"line_of_sight must be from 0 to 1, not {self.line_of_sight}")
        if not abs(self.k_factor_db) <= 100:
            raise ValueError(f"k_factor_db must be from -100 to 100, not {self.k_factor_db}")

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        H = complex_gaussian(rng, count, self.antennas, self.users)
        if self.kind != "rayleigh":
            H = _correlation_root(self.antennas, self.rho) @ H
        if self.kind == "kronecker":
            H = H @ _correlation_root(self.users, self.rho)
        if self.kind == "rician":
            H = self._add_directions(rng, H)
        return (H / math.sqrt(self.antennas)).astype(np.complex64)

    def _add_directions(self, rng: np.random.Generator, scattering: np.ndarray) -> np.ndarray:
        per_user = (len(scattering), 1, self.users)
        angle = rng.uniform(-_SECTOR / 2, _SECTOR / 2, per_user)
        steering = np.exp(1j * np.pi * np.arange(self.antennas)[:, None] * np.sin(angle))
        k = 10 ** (self.k_factor_db / 10) * (rng.random(per_user) < self.line_of_sight)
        direct = np.sqrt(k) * np.exp(2j * np.pi * rng.random(per_user))
        return steering * (direct + scattering) / np.sqrt(k + 1)


@dataclass(frozen=True, eq=False)
class ChannelBank:
    """Stored matrices [matrices, antennas, users], drawn at random."""

    matrices: np.ndarray

    def __post_init__(self) -> None:
        if self.matrices.ndim != 3 or self.matrices.size == 0:
            raise ValueError(
                f"channels must be [matrices, antennas, users], not {list(self.matrices.shape)}"
            )

    @property
    def antennas(self) -> int:
        return self.matrices.shape[1]

    @property
    def users(self) -> int:
        return self.matrices.shape[2]

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        stored = len(self.matrices)
        chosen = rng.choice(stored, count, replace=count > stored)
        return self.matrices[chosen].astype(np.complex64, copy=False)


Channels = ChannelModel | ChannelBank


@dataclass(frozen=True)
class Noise:
    """Receiver noise: "gaussian", or "impulsive" (Bernoulli-Gaussian).

    A share `impulse_rate` of impulsive samples is `impulse_db` stronger than the rest.
    """

    kind: str = "gaussian"
    impulse_rate: float = 0.05
    impulse_db: float = 20.0

    def __post_init__(self) -> None:
        if self.kind not in NOISE_KINDS:
            raise ValueError(f"noise kind {self.kind!r} is not one of {', '.join(NOISE_KINDS)}")
        if not 0 <= self.impulse_rate <= 1:
            raise ValueError(f"impulse_rate must be from 0 to 1, not {self.impulse_rate}")
        if not 0 <= self.impulse_db <= 100:
            raise ValueError(f"impulse_db must be from 0 to 100, not {self.impulse_db}")

    def draw(self, rng: np.random.Generator, *shape: int) -> np.ndarray:
        """Samples of unit variance, impulses included."""
        samples = complex_gaussian(rng, *shape)
        if self.kind == "impulsive":
            ratio = 10 ** (self.impulse_db / 10)
            power = np.where(rng.random(shape) < self.impulse_rate, ratio, 1.0)
            samples *= np.sqrt(power / (1 + self.impulse_rate * (ratio - 1)))
        return samples
