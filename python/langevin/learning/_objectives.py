# SPDX-License-Identifier: GPL-3.0-or-later
"""For each learned detector: its network, its loss on a random batch, and its model file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ..simulation.channels import noise_variance
from . import _re_mimo_file, baselines
from ._architecture import Architecture
from ._networks import Baseline, ULangevin
from ._re_mimo import GramSystem, ReMimoModel, ReMimoSize, gram_system, power_spread_db
from ._re_mimo_network import ReMimo
from ._recipe import Recipe
from ._spectral import Spectral, axis_levels, decompose, to_real

_SPREAD_MATRICES = 256
_SPREAD_MARGIN_DB = 4.0  # so that the training channels themselves draw no warning


class _Batch(NamedTuple):
    H: np.ndarray  # [F, R, U]
    y: np.ndarray  # [F, S, R]
    x: np.ndarray  # [F, S, U]
    noise_var: np.ndarray  # [F, 1, 1]


class Objective(ABC):
    model: nn.Module

    def __init__(self, recipe: Recipe, device: torch.device) -> None:
        self.recipe, self.device = recipe, device
        self.antennas, self.users = recipe.channels.antennas, recipe.channels.users
        self.points = _re_mimo_file.ordered_points(recipe.modulation)

    @abstractmethod
    def loss(self, rng: np.random.Generator, iteration: int) -> Tensor: ...

    @abstractmethod
    def encode_model(self) -> bytes: ...

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(array, dtype=torch.float32, device=self.device)

    def _weights(self) -> dict[str, np.ndarray]:
        return {name: value.cpu().numpy() for name, value in self.model.state_dict().items()}

    def _draw(self, rng: np.random.Generator, users: slice = slice(None)) -> _Batch:
        """The SNR is that of all users, also when only some of them send."""
        recipe = self.recipe
        H = recipe.channels.draw(rng, recipe.batch)[..., users]
        x = rng.choice(self.points, (recipe.batch, recipe.symbols, H.shape[2]))
        snr_db = rng.uniform(*recipe.snr_db, (recipe.batch, 1, 1))
        noise_var = noise_variance(0, self.antennas, self.users) * 10 ** (-snr_db / 10)
        noise = recipe.noise.draw(rng, recipe.batch, recipe.symbols, self.antennas)
        return _Batch(H, x @ H.transpose(0, 2, 1) + np.sqrt(noise_var) * noise, x, noise_var)

    def _spectral(self, batch: _Batch) -> tuple[Spectral, Tensor, Tensor]:
        """The system, the levels of its axes and the symbols that were sent."""
        system = Spectral(*map(self._tensor, decompose(batch.H, batch.y)))
        levels = axis_levels([self.points] * self.users)
        return system, self._tensor(levels), self._tensor(to_real(batch.x))


def _squared_error(estimates: Tensor, truth: Tensor) -> Tensor:
    """Per symbol, averaged over the levels or layers."""
    return 2 * (estimates - truth).square().mean()


class _BaselineObjective(Objective):
    def __init__(self, recipe: Recipe, device: torch.device) -> None:
        super().__init__(recipe, device)
        self.model = Baseline(recipe.method)

    def loss(self, rng: np.random.Generator, iteration: int) -> Tensor:
        batch = self._draw(rng)
        system, levels, truth = self._spectral(batch)
        estimates = self.model(system, levels, self._tensor(batch.noise_var), self.antennas)
        return _squared_error(estimates, truth)

    def encode_model(self) -> bytes:
        return baselines.encode(self.recipe.method, self._weights()["scalars"])


class _ULangevinObjective(Objective):
    model: ULangevin

    def __init__(self, recipe: Recipe, device: torch.device, architecture: Architecture) -> None:
        super().__init__(recipe, device)
        self.architecture = architecture
        self.model = ULangevin(architecture, self.antennas, self.users, recipe.pretraining > 0)

    def loss(self, rng: np.random.Generator, iteration: int) -> Tensor:
        batch = self._draw(rng)
        system, levels, truth = self._spectral(batch)
        generator = torch.Generator(self.device).manual_seed(int(rng.integers(2**63)))

        def draw(sampler: Callable[..., Tensor], *shape: int) -> Tensor:
            return sampler(shape, generator=generator, device=self.device)

        count, steps = self.architecture.levels, self.architecture.steps_per_level
        if iteration < self.recipe.pretraining:
            distances = draw(torch.rand, count, *truth.shape[:2], 1)
            directions = draw(torch.randn, count, *truth.shape)
            noise_var = self._tensor(batch.noise_var)
            return self.model.score_error(system, truth, noise_var, distances, directions)
        start = 2 * draw(torch.rand, *truth.shape) - 1
        estimates = self.model(system, levels, start, draw(torch.randn, count, steps, *truth.shape))
        return _squared_error(estimates, truth)

    def encode_model(self) -> bytes:
        arrays = [array.detach().cpu().numpy() for array in self.model.stored_weights()]
        return self.architecture.encode(self.antennas, self.users, self.recipe.modulation, arrays)


class _ReMimoObjective(Objective):
    def __init__(self, recipe: Recipe, device: torch.device, size: ReMimoSize) -> None:
        super().__init__(recipe, device)
        _re_mimo_file.file_size(size, len(self.points))  # refuses what the reader would
        self.size = size
        self.model = ReMimo(size, self.antennas, len(self.points))
        most, least = (noise_variance(snr, self.antennas, self.users) for snr in recipe.snr_db)
        self.noise_range = (least, most)

    def loss(self, rng: np.random.Generator, iteration: int) -> Tensor:
        """The cross-entropy, averaged over the blocks. As in the paper, a batch has one number of
        users, and larger numbers come more often."""
        counts = np.arange(1, self.users + 1)
        count = rng.choice(counts, p=counts / counts.sum())
        first = rng.integers(self.users - count + 1)
        batch = self._draw(rng, slice(first, first + count))
        H, noise_var = (each.repeat(self.recipe.symbols, 0) for each in (batch.H, batch.noise_var))
        system = gram_system(H, batch.y.reshape(-1, self.antennas), noise_var, self.noise_range)
        points = self._tensor(np.stack([self.points.real, self.points.imag], axis=-1))
        logits = self.model(GramSystem(*map(self._tensor, system)), points)
        sent = torch.as_tensor(np.searchsorted(self.points, batch.x.ravel()), device=self.device)
        return nn.functional.cross_entropy(logits.flatten(0, 2), sent.repeat(len(logits)))

    def encode_model(self) -> bytes:
        H = self.recipe.channels.draw(np.random.default_rng(self.recipe.seed), _SPREAD_MATRICES)
        spread = power_spread_db(H).max() + _SPREAD_MARGIN_DB
        link = (self.antennas, self.users, self.recipe.modulation, self.noise_range, spread)
        return _re_mimo_file.encode(ReMimoModel(self.size, *link, self.points, self._weights()))


def make_objective(recipe: Recipe, device: torch.device) -> Objective:
    if isinstance(recipe.architecture, Architecture):
        return _ULangevinObjective(recipe, device, recipe.architecture)
    if isinstance(recipe.architecture, ReMimoSize):
        return _ReMimoObjective(recipe, device, recipe.architecture)
    return _BaselineObjective(recipe, device)
