# SPDX-License-Identifier: GPL-3.0-or-later
"""RE-MIMO in NumPy (Pratik, Rao and Welling, IEEE Trans. Signal Processing 69, 2021).

Each user is a token with a state. A block scores the current estimate against the samples (the
likelihood module), lets the users attend to one another (the encoder), and gives each new logits
over the constellation (the predictor). No weight belongs to a user's position.

The paper feeds the networks columns of H and the residual, and leaves them to learn the inner
products. Here they get those products, which is what lets them learn in minutes.
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from ._spectral import Array

# Part of the model format.
FEATURES = 12  # per user, from the likelihood module
COUNT_CODE = 8  # the paper's transmitter encoding
GRAM_HEADS = 4  # heads whose weights are the entries of HᴴH
LOGIT_SCALE = 4.0
NORM_EPSILON = 1e-5
_MIN_COLUMN_ENERGY = 1e-4
_MIN_VARIANCE = 1e-3
_MAX_AMPLITUDE = 1e3  # keeps wild samples within single precision

_MAXIMA = {"blocks": 64, "width": 1024, "heads": 64}
_BLOCK_VALUES = 1 << 19  # bounds the size of temporary arrays


@dataclass(frozen=True)
class ReMimoSize:
    blocks: int = 12
    width: int = 48  # of a user's state
    heads: int = 2

    def __post_init__(self) -> None:
        for name, maximum in _MAXIMA.items():
            if not 1 <= getattr(self, name) <= maximum:
                raise ValueError(f"{name} must be from 1 to {maximum}, not {getattr(self, name)}")
        if self.width % self.heads:
            raise ValueError(f"{self.heads} heads cannot share a width of {self.width} evenly")

    def embedding_widths(self) -> tuple[int, ...]:
        return (4 + COUNT_CODE, 2 * self.width, self.width)

    def block_widths(self, points: int) -> dict[str, tuple[int, ...]]:
        """The widths of each perceptron of a block, from its inputs to its outputs."""
        width, informed = self.width, self.width + FEATURES
        return {
            "project": (informed, 3 * width + 2 * GRAM_HEADS),
            "merge": (informed + 2 * GRAM_HEADS, width),
            "feed": (width, 2 * width, width),
            "predict": (informed, width, width, points),
        }

    def shapes(self, points: int) -> dict[str, tuple[int, ...]]:
        """Every array of weights, by its name in PyTorch, in the order of the file."""

        def perceptron(name: str, widths: tuple[int, ...]) -> dict[str, tuple[int, ...]]:
            layers: dict[str, tuple[int, ...]] = {}
            for index, (inputs, outputs) in enumerate(itertools.pairwise(widths)):
                layers[f"{name}.{2 * index}.weight"] = (outputs, inputs)
                layers[f"{name}.{2 * index}.bias"] = (outputs,)
            return layers

        shapes = perceptron("embed", self.embedding_widths())
        for block in range(self.blocks):
            shapes[f"blocks.{block}.affinity"] = (self.heads, 1, 1)
            for name, widths in self.block_widths(points).items():
                shapes |= perceptron(f"blocks.{block}.{name}", widths)
            for norm, part in itertools.product(("merged", "fed"), ("weight", "bias")):
                shapes[f"blocks.{block}.{norm}.{part}"] = (self.width,)
        return shapes


class GramSystem(NamedTuple):
    """N vectors, each with its channel, after division by the RMS column norm of H."""

    gram: Array  # [N, 2U, U], HᴴH: the real parts above the imaginary ones
    coupling: Array  # [N, U, U], its squared magnitudes, with a diagonal of zero
    strength: Array  # [N, U, 1], its diagonal
    matched: Array  # [N, U, 2], Hᴴy
    energy: Array  # [N, 1, 1], |y|²
    noise_var: Array  # [N, 1, 1]
    seed: Array  # [N, U, 4 + COUNT_CODE], what the first state is made from


def gram_system(
    H: np.ndarray, y: np.ndarray, noise_var: Any, noise_range: tuple[float, float]
) -> GramSystem:
    """H is [N, R, U] and y is [N, R]. The noise variance is held within the trained range."""
    H, y = H.astype(np.complex128), y.astype(np.complex128)[..., None]
    count, antennas, users = H.shape
    gain = (abs(H) ** 2).sum(axis=(1, 2), keepdims=True) / users
    adjoint = H.conj().transpose(0, 2, 1) / gain
    gram, matched = adjoint @ H, (adjoint @ y).view(float).clip(-_MAX_AMPLITUDE, _MAX_AMPLITUDE)
    strength = np.einsum("nuu->nu", gram).real[..., None].clip(_MIN_COLUMN_ENERGY)
    energy = ((abs(y) ** 2).sum(1, keepdims=True) / gain).clip(max=_MAX_AMPLITUDE**2)
    noise_var = (noise_var / gain).clip(*noise_range)
    angles = users * (2.0 * antennas) ** -np.linspace(0, 1, COUNT_CODE // 2, endpoint=False)
    shared = [_centred_log(np, noise_var), *np.sin(angles) / 2, *np.cos(angles) / 2]
    seed = [matched, np.log(strength), *(np.broadcast_to(v, (count, users, 1)) for v in shared)]
    parts = (
        np.concatenate([gram.real, gram.imag], axis=1),
        abs(gram) ** 2 * (1 - np.eye(users)),
        strength,
        matched,
        energy,
        noise_var,
        np.concatenate(seed, axis=-1),
    )
    return GramSystem(*(part.astype(np.float32) for part in parts))


def power_spread_db(H: np.ndarray) -> np.ndarray:
    """By how much the strongest user of each matrix exceeds the weakest."""
    energy = (abs(H.astype(np.complex128)) ** 2).sum(axis=1)
    strongest = energy.max(axis=1).clip(np.finfo(float).tiny)
    return -10 * np.log10((energy.min(axis=1) / strongest).clip(1e-20))


def _centred_log(xp: Any, power: Array) -> Array:
    return xp.log(power) / 2 + 2


def times_gram(xp: Any, system: GramSystem, values: Array) -> Array:
    """HᴴH times complex columns [N, U, 2C], which hold C real parts and then C imaginary ones."""
    users, columns = values.shape[1], values.shape[2] // 2
    product = system.gram @ values
    by_real, by_imag = product[:, :users], product[:, users:]
    turned = xp.concatenate([-by_imag[..., columns:], by_imag[..., :columns]], axis=-1)
    return by_real + turned


def likelihood_features(
    xp: Any, system: GramSystem, antennas: int, points: Array, beliefs: Array
) -> Array:
    """[N, U, FEATURES] from probabilities [N, U, Q] of `points` [Q, 2]. `xp` is numpy or torch."""
    mean = beliefs @ points
    power = beliefs @ (points**2).sum(-1)[:, None]
    variance = (power - (mean**2).sum(-1)[..., None]).clip(0) + _MIN_VARIANCE
    gradient = system.matched - times_gram(xp, system, mean)  # Hᴴ(y - Hx)
    explained = (mean * (system.matched + gradient)).sum((1, 2))[:, None, None]
    misfit = (system.energy - explained).clip(0) / antennas + system.noise_var
    step = gradient / system.strength
    features = [
        mean,
        2 * step,
        step * misfit**-0.5,
        variance,
        variance**0.5,
        system.seed[..., 2:4],  # the logarithms of the column's energy and of the noise
        xp.broadcast_to(_centred_log(xp, misfit), variance.shape),
        _centred_log(xp, system.coupling @ variance + system.noise_var),
    ]
    return xp.concatenate(features, axis=-1)


@dataclass(frozen=True, eq=False)
class ReMimoModel:
    size: ReMimoSize
    antennas: int
    max_users: int
    modulation: str
    noise_range: tuple[float, float]
    max_spread_db: float  # of the users' powers
    points: np.ndarray  # [Q], in the order of the logits
    weights: Mapping[str, np.ndarray]

    def _perceptron(self, name: str, *inputs: np.ndarray) -> np.ndarray:
        joined = np.concatenate(inputs, axis=-1)
        values, index = joined.reshape(-1, joined.shape[-1]), 0
        while (weight := self.weights.get(f"{name}.{index}.weight")) is not None:
            values = np.maximum(values, 0) if index else values
            values = values @ weight.T + self.weights[f"{name}.{index}.bias"]
            index += 2
        return values.reshape(*joined.shape[:-1], -1)

    def _normalise(self, name: str, state: np.ndarray) -> np.ndarray:
        centred = state - state.mean(-1, keepdims=True)
        spread = np.sqrt((centred**2).mean(-1, keepdims=True) + NORM_EPSILON)
        return centred / spread * self.weights[f"{name}.weight"] + self.weights[f"{name}.bias"]

    def _encode(
        self, block: str, system: GramSystem, state: np.ndarray, features: np.ndarray
    ) -> np.ndarray:
        count, users, width = state.shape
        projected = self._perceptron(f"{block}.project", state, features)
        by_head = projected[..., : 3 * width].reshape(count, users, 3, self.size.heads, -1)
        query, key, value = by_head.transpose(2, 0, 3, 1, 4)
        scores = query @ key.swapaxes(2, 3) / math.sqrt(query.shape[-1])
        scores += self.weights[f"{block}.affinity"] * system.coupling[:, None]
        attended = (scipy.special.softmax(scores, -1) @ value).swapaxes(1, 2).reshape(state.shape)
        mixed = times_gram(np, system, projected[..., 3 * width :])
        state = state + self._perceptron(f"{block}.merge", attended, mixed, features)
        state = self._normalise(f"{block}.merged", state)
        return self._normalise(f"{block}.fed", state + self._perceptron(f"{block}.feed", state))

    def logits(self, H: np.ndarray, y: np.ndarray, noise_var: float) -> np.ndarray:
        """[N, U, Q], from H [N, R, U] and y [N, R]."""
        system = gram_system(H, y, noise_var, self.noise_range)
        points = np.stack([self.points.real, self.points.imag], axis=-1)
        state = self._perceptron("embed", system.seed)
        logits = np.zeros((*state.shape[:2], len(points)), np.float32)
        for block in (f"blocks.{index}" for index in range(self.size.blocks)):
            beliefs = scipy.special.softmax(logits, -1)
            features = likelihood_features(np, system, self.antennas, points, beliefs)
            state = self._encode(block, system, state, features)
            logits = LOGIT_SCALE * self._perceptron(f"{block}.predict", state, features)
        return logits

    def estimate(self, H: np.ndarray, y: np.ndarray, noise_var: float) -> np.ndarray:
        """The likeliest points [F, S, U], from finite H [F, R, U] and y [F, S, R]."""
        (channels, symbols, antennas), users = y.shape, H.shape[2]
        if (spread := power_spread_db(H).max()) > self.max_spread_db:
            warnings.warn(
                f"the users' powers differ by up to {spread:.0f} dB, but this RE-MIMO model was "
                f"trained for {self.max_spread_db:.0f} dB at most: it may do far worse than MMSE",
                RuntimeWarning,
                stacklevel=2,
            )
        vectors = y.reshape(-1, antennas)
        chosen = np.empty((len(vectors), users), np.intp)
        per_user = 3 * self.size.width + self.size.heads * users + antennas + len(self.points)
        block = max(1, _BLOCK_VALUES // (users * per_user))
        for first in range(0, len(vectors), block):
            part = np.arange(first, min(first + block, len(vectors)))
            chosen[part] = self.logits(H[part // symbols], vectors[part], noise_var).argmax(-1)
        return self.points[chosen].reshape(channels, symbols, users)
