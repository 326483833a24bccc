# SPDX-License-Identifier: GPL-3.0-or-later
"""Trains U-Langevin, OAMPNet or MMNet end to end. Needs PyTorch."""

from __future__ import annotations

import json
import math
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

try:
    import torch
except ImportError as error:
    raise ImportError(
        "training needs PyTorch: install the 'train' extra, or run 'pip install torch'"
    ) from error

from .._constellation import Constellation
from .._files import PathLike, atomic_output, check_output
from ..simulation._settings import check_same_settings
from ..simulation.channels import noise_variance
from . import baselines
from ._networks import Baseline, ULangevin
from ._recipe import Recipe
from ._spectral import Spectral, axis_levels, decompose, to_real

CHECKPOINT_VERSION = 1
_MAX_GRADIENT_NORM = 0.01  # so low that no batch outweighs the others
_MOMENTS = ("exp_avg", "exp_avg_sq", "step")
_READ_ERRORS = (ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile)


def _open_device(name: str) -> torch.device:
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"cannot train on device {name!r}: {reason:.200}") from error
    return device


class Trainer:
    """A model, its optimiser and the losses so far."""

    def __init__(self, recipe: Recipe, device: str = "cpu") -> None:
        self.recipe = recipe
        self.device = _open_device(device)
        self.losses: list[float] = []
        channels = recipe.channels
        self._points = np.sort_complex(Constellation(recipe.modulation).points)
        self._levels = self._tensor(axis_levels([self._points] * channels.users))
        torch.manual_seed(recipe.seed)
        self.model = (
            Baseline(recipe.method)
            if recipe.architecture is None
            else ULangevin(recipe.architecture, channels.antennas, channels.users)
        ).to(self.device)
        self._optimiser = torch.optim.Adam(self.model.parameters(), foreach=True)

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(array, dtype=torch.float32, device=self.device)

    def loss(self, iteration: int) -> torch.Tensor:
        """The squared error per symbol, averaged over levels, on the batch of `iteration`."""
        recipe, channels = self.recipe, self.recipe.channels
        rng = np.random.default_rng([recipe.seed, iteration])
        batch = (recipe.batch, recipe.symbols)
        H = channels.draw(rng, recipe.batch)
        x = rng.choice(self._points, (*batch, channels.users))
        snr_db = rng.uniform(*recipe.snr_db, (recipe.batch, 1, 1))
        noise_var = noise_variance(0, channels.antennas, channels.users) * 10 ** (-snr_db / 10)
        noise = np.sqrt(noise_var) * recipe.noise.draw(rng, *batch, channels.antennas)
        system = Spectral(*map(self._tensor, decompose(H, x @ H.transpose(0, 2, 1) + noise)))
        truth = self._tensor(to_real(x))
        if recipe.architecture is None:
            estimates = self.model(system, self._levels, self._tensor(noise_var), channels.antennas)
        else:
            generator = torch.Generator(self.device).manual_seed(int(rng.integers(2**63)))
            random = {"generator": generator, "device": self.device}
            steps = (recipe.architecture.levels, recipe.architecture.steps_per_level)
            start = 2 * torch.rand(truth.shape, **random) - 1
            draws = torch.randn((*steps, *truth.shape), **random)
            estimates = self.model(system, self._levels, start, draws)
        return 2 * (estimates - truth).square().mean()

    def step(self) -> None:
        iteration = len(self.losses)
        self._optimiser.param_groups[0]["lr"] = self.recipe.learning_rate_at(iteration)
        self._optimiser.zero_grad()
        loss = self.loss(iteration)
        if not math.isfinite(loss.item()):
            raise ValueError(
                f"the loss is {loss.item()} at iteration {iteration + 1}: "
                "lower the learning rate or the step size"
            )
        loss.backward()
        norm = torch.nn.utils.clip_grad_norm_(self.model.parameters(), _MAX_GRADIENT_NORM)
        # A long chain can overflow its gradient on one unlucky batch.
        if norm.isfinite():
            self._optimiser.step()
        self.losses.append(loss.item())

    def encode_model(self) -> bytes:
        recipe, channels = self.recipe, self.recipe.channels
        arrays = [parameter.detach().cpu().numpy() for parameter in self.model.parameters()]
        if recipe.architecture is None:
            return baselines.encode(recipe.method, arrays[0])
        return recipe.architecture.encode(
            channels.antennas, channels.users, recipe.modulation, arrays
        )

    def save_checkpoint(self, path: Path) -> None:
        arrays = {}
        for name, parameter in self.model.named_parameters():
            arrays[name] = parameter.detach().cpu().numpy()
            for moment, value in self._optimiser.state[parameter].items():
                arrays[f"{name}:{moment}"] = value.cpu().numpy()
        with atomic_output(path) as partial, partial.open("wb") as file:
            np.savez(
                file,
                format_version=CHECKPOINT_VERSION,
                recipe=json.dumps(self.recipe.describe()),
                losses=self.losses,
                **arrays,
            )

    def load_checkpoint(self, path: Path) -> None:
        try:
            if not zipfile.is_zipfile(path):
                raise ValueError("it is not a whole checkpoint; delete it to start anew")
            with np.load(path) as saved:
                self._check_checkpoint(int(saved["format_version"]), str(saved["recipe"]))
                self.losses = saved["losses"].tolist()
                for name, parameter in self.model.named_parameters():
                    parameter.data.copy_(self._tensor(saved[name]))
                    if f"{name}:step" in saved:
                        self._optimiser.state[parameter] = {
                            moment: torch.as_tensor(saved[f"{name}:{moment}"])
                            for moment in _MOMENTS
                        }
            # Loading moves the moments to wherever their parameters are.
            self._optimiser.load_state_dict(self._optimiser.state_dict())
        except _READ_ERRORS as error:
            raise ValueError(f"cannot resume from {path}: {error}") from error

    def _check_checkpoint(self, version: int, recipe: str) -> None:
        if version != CHECKPOINT_VERSION:
            raise ValueError(
                f"it has format version {version}; this release reads {CHECKPOINT_VERSION}"
            )
        check_same_settings(json.loads(recipe), self.recipe.describe())


def checkpoint_path(out: PathLike) -> Path:
    return Path(f"{out}.checkpoint.npz")


def train(
    recipe: Recipe,
    out: PathLike,
    *,
    device: str = "cpu",
    threads: int = 0,
    checkpoint_seconds: float = 60,
    report: Callable[[list[float]], bool] = lambda losses: True,
) -> list[float]:
    """Trains, resuming from the checkpoint beside `out` if there is one, and returns the losses.

    `report` gets the losses after each iteration. If it returns False, training stops there and
    leaves a checkpoint in place of the model.
    """
    check_output(out)
    if threads:
        torch.set_num_threads(threads)
    trainer, checkpoint = Trainer(recipe, device), checkpoint_path(out)
    if checkpoint.exists():
        trainer.load_checkpoint(checkpoint)
    saved_at = time.monotonic()
    torch.set_flush_denormal(True)  # the denoiser's tails would otherwise slow the CPU
    try:
        while len(trainer.losses) < recipe.iterations:
            trainer.step()
            if not report(trainer.losses) and len(trainer.losses) < recipe.iterations:
                trainer.save_checkpoint(checkpoint)
                return trainer.losses
            if time.monotonic() - saved_at >= checkpoint_seconds:
                trainer.save_checkpoint(checkpoint)
                saved_at = time.monotonic()
    finally:
        torch.set_flush_denormal(False)
    with atomic_output(out) as partial:
        partial.write_bytes(trainer.encode_model())
    checkpoint.unlink(missing_ok=True)
    return trainer.losses
