# SPDX-License-Identifier: GPL-3.0-or-later
"""U-Langevin, OAMPNet and MMNet in PyTorch. lib/detect/learned is the twin of `ULangevin`."""

from __future__ import annotations

import math
from collections.abc import Iterator

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from . import baselines
from ._architecture import Architecture
from ._spectral import Spectral, denoise

_WARM_START_RIDGE = 0.01
_POWER_FLOOR = 1e-7
_GAIN_RANGE = 3.0  # a network can scale a mode's likelihood by e^±3
_STEP_RANGE = 0.4  # and its step by e^±0.4, which keeps the step stable
_OUTPUT_SCALE = 0.25  # keeps tanh from saturating at the first learning rate
_STORED_EVALUATIONS = 100_000  # beyond this, activations are recomputed to save memory
_UNCLIPPED_SHARE = 0.9
_PRETRAINING_DISTANCES = (0.3, 3.0)  # of states from the truth, in units of σ


def _score_network(shapes: list[tuple[int, int]]) -> nn.Sequential:
    layers = [nn.Linear(*shape) for shape in shapes]
    # A zero output makes the untrained dynamic stable.
    nn.init.zeros_(layers[-1].weight)
    nn.init.zeros_(layers[-1].bias)
    return nn.Sequential(*[part for layer in layers for part in (layer, nn.ELU())][:-1])


def _mode_power(x: Tensor) -> Tensor:
    in_phase, quadrature = x.square().chunk(2, dim=-1)
    return in_phase + quadrature


def _clip_outliers(gradient: Tensor) -> Tensor:
    """A few trajectories are chaotic, and their gradients would drown all others."""
    norms = gradient.norm(dim=-1, keepdim=True)
    limit = norms.quantile(_UNCLIPPED_SHARE)
    return torch.where(norms > limit, gradient * (limit / norms), gradient)


class ULangevin(nn.Module):
    """Annealed Langevin dynamics with one likelihood network per noise level.

    If `rescaled`, a plain network reads residuals in units of σ and answers in steps of σ, so that
    one learning rate suits all its weights. The stored weights include those factors.
    """

    def __init__(
        self, architecture: Architecture, antennas: int, users: int, rescaled: bool = False
    ) -> None:
        super().__init__()
        self.architecture = architecture
        self.antennas = antennas
        self.rescaled = rescaled
        shapes = architecture.layer_shapes(users)
        self.networks = nn.ModuleList(_score_network(shapes) for _ in range(architecture.levels))

    def _units(self, sigma: float) -> tuple[float, float]:
        """What a plain network's residuals and its scores are multiplied by."""
        return (1 / sigma, sigma / self.architecture.plain_step(sigma)) if self.rescaled else (1, 1)

    def stored_weights(self) -> Iterator[Tensor]:
        for network, sigma in zip(self.networks, self.architecture.sigmas(), strict=True):
            first, *middle, last, bias = network.parameters()
            per_residual, per_score = self._units(sigma)
            first = first.clone()
            first[:, : len(bias)] *= per_residual
            yield from (first, *middle, per_score * last, per_score * bias)

    def _score(self, network: nn.Module, sigma: float, system: Spectral, state: Tensor) -> Tensor:
        per_residual, per_score = self._units(sigma)
        residual = per_residual * (system.observed - system.singular * state)
        constants = [system.outside.sqrt(), torch.full_like(system.outside, sigma)]
        return per_score * network(torch.cat([residual, state, *constants], dim=-1))

    def score_error(
        self,
        system: Spectral,
        truth: Tensor,
        noise_var: Tensor,
        distances: Tensor,
        directions: Tensor,
    ) -> Tensor:
        """How far a plain step lands from one on the closed-form score, squared, in units of σ.

        That score is the Gaussian likelihood's, for a state blurred by the step's own variance.
        `distances` [L, F, S, 1], uniform in [0, 1], and `directions` [L, F, S, 2U], standard
        normal, place the states around the truth.
        """
        nearest, farthest = _PRETRAINING_DISTANCES
        offsets = nearest * (farthest / nearest) ** distances * directions
        singular, centre, errors = system.singular, truth @ system.basis, []
        for network, sigma, offset in zip(
            self.networks, self.architecture.sigmas(), offsets, strict=True
        ):
            state, step = centre + sigma * offset, self.architecture.plain_step(sigma)
            variance = noise_var / (2 * system.gain) + step * singular**2
            exact = singular * (system.observed - singular * state) / variance
            errors.append((self._score(network, sigma, system, state) - exact) * (step / sigma))
        return torch.stack(errors).square().mean()

    def forward(self, system: Spectral, levels: Tensor, start: Tensor, draws: Tensor) -> Tensor:
        """Each level's estimate of the symbols, [L, F, S, 2U].

        `start` [F, S, 2U] is uniform in ±1 and `draws` [L, T, F, S, 2U] is standard normal.
        """
        guided = self.architecture.form == "guided"
        run_level = self._guided_level if guided else self._plain_level
        singular = system.singular
        state = singular * system.observed / (singular**2 + _WARM_START_RIDGE) if guided else start
        recompute = not guided and draws[..., 0].numel() > _STORED_EVALUATIONS
        estimates = []
        for network, sigma, noise in zip(
            self.networks, self.architecture.sigmas(), draws, strict=True
        ):
            if state.requires_grad:
                state.register_hook(_clip_outliers)
            arguments = (network, sigma, system, levels, state, noise)
            if recompute:
                state = checkpoint(run_level, *arguments, use_reentrant=False)
            else:
                state = run_level(*arguments)
            x = state @ system.basis.mT
            estimates.append(denoise(x, levels, sigma**2) if guided else x)
        return torch.stack(estimates)

    @staticmethod
    def _prior_pull(system: Spectral, levels: Tensor, state: Tensor, sigma: float) -> Tensor:
        """σ² times the score of the annealed prior."""
        return denoise(state @ system.basis.mT, levels, sigma**2) @ system.basis - state

    def _plain_level(
        self,
        network: nn.Module,
        sigma: float,
        system: Spectral,
        levels: Tensor,
        state: Tensor,
        noise: Tensor,
    ) -> Tensor:
        step = self.architecture.plain_step(sigma)
        spread = math.sqrt(2 * step * self.architecture.temperature)
        for draw in noise:
            likelihood = self._score(network, sigma, system, state)
            prior = self._prior_pull(system, levels, state, sigma) / sigma**2
            state = state + step * (likelihood + prior) + spread * draw
        return state

    def _guided_level(
        self,
        network: nn.Module,
        sigma: float,
        system: Spectral,
        levels: Tensor,
        state: Tensor,
        noise: Tensor,
    ) -> Tensor:
        pull = self._prior_pull(system, levels, state, sigma)
        residual = _mode_power(system.observed - system.singular * state)
        misfit = (residual.sum(-1, keepdim=True) + system.outside) / self.antennas + _POWER_FLOOR
        features = [
            system.singular.chunk(2, dim=-1)[0].expand_as(residual) - 1,
            torch.log1p(residual / misfit) - 0.5,
            torch.log1p(_mode_power(pull) / sigma**2) - 0.5,
            system.outside / (self.antennas * misfit) - 0.5,
            torch.log(misfit / sigma**2) / 2,
        ]
        gain, pace = (_OUTPUT_SCALE * network(torch.cat(features, dim=-1))).tanh().chunk(2, dim=-1)
        weight = (torch.exp(_GAIN_RANGE * gain) / misfit).tile(2) * system.singular
        step = self.architecture.step_size * torch.exp(_STEP_RANGE * pace).tile(2)
        step = step / (weight * system.singular + sigma**-2)
        keep, offset = 1 - step * weight * system.singular, step * weight * system.observed
        prior_step, spread = step / sigma**2, math.sqrt(2 * self.architecture.temperature)
        for index, drive in enumerate(offset + spread * step.sqrt() * noise):
            if index:
                pull = self._prior_pull(system, levels, state, sigma)
            state = drive.addcmul(keep, state).addcmul(prior_step, pull)
        return state


class Baseline(nn.Module):
    """The two scalars per layer of OAMPNet or MMNet."""

    def __init__(self, method: str) -> None:
        super().__init__()
        self.method = method
        self.scalars = nn.Parameter(torch.ones(baselines.LAYERS, 2))

    def forward(self, system: Spectral, levels: Tensor, noise_var: Tensor, antennas: int) -> Tensor:
        layers = baselines.run_layers(
            self.method, self.scalars, system, levels, noise_var, antennas
        )
        return torch.stack(list(layers))
