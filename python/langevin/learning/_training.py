# SPDX-License-Identifier: GPL-3.0-or-later
"""The training loop and its checkpoints. Needs PyTorch."""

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

from .._files import PathLike, atomic_output, check_output
from ..simulation._settings import check_same_settings
from ._objectives import make_objective
from ._recipe import Recipe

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
        torch.manual_seed(recipe.seed)
        self.objective = make_objective(recipe, self.device)
        self.model = self.objective.model.to(self.device)
        self._optimiser = torch.optim.Adam(self.model.parameters(), foreach=True)

    def loss(self, iteration: int) -> torch.Tensor:
        """On the batch of `iteration`, which depends on nothing but the seed."""
        return self.objective.loss(np.random.default_rng([self.recipe.seed, iteration]), iteration)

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
                    parameter.data.copy_(torch.as_tensor(saved[name]))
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
        while len(trainer.losses) < recipe.total_iterations:
            trainer.step()
            if not report(trainer.losses) and len(trainer.losses) < recipe.total_iterations:
                trainer.save_checkpoint(checkpoint)
                return trainer.losses
            if time.monotonic() - saved_at >= checkpoint_seconds:
                trainer.save_checkpoint(checkpoint)
                saved_at = time.monotonic()
    finally:
        torch.set_flush_denormal(False)
    with atomic_output(out) as partial:
        partial.write_bytes(trainer.objective.encode_model())
    checkpoint.unlink(missing_ok=True)
    return trainer.losses
