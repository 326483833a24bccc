# SPDX-License-Identifier: GPL-3.0-or-later
"""The parameters of the Langevin detector."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from . import _native

_PAPER = _native.schedule()


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """Every parameter of the Langevin detector. The defaults are the paper's.

    One anneal runs `trajectories` (M) through `levels` (L) noise levels, geometric from
    `sigma_first` to `sigma_last`, with `steps_per_level` (T) steps of `step_size` (epsilon) at
    `temperature` (tau). `dynamic` is "spectral", the paper's Algorithm 1, or "preconditioned",
    which measures sigma in half-spacings of the constellation and also reads `momentum`,
    `memory`, `noise_inflation` and `smoothing`.

    A vector gets up to `rounds` anneals, each twice as long as the last, until `agreement`
    trajectories have found the best answer. With `screening`, a tree search (`tree_width`,
    `tree_margin`) goes first, and an answer that leads every dropped path by `confidence` is final.
    """

    dynamic: str = _PAPER.dynamic
    levels: int = _PAPER.levels
    steps_per_level: int = _PAPER.steps_per_level
    trajectories: int = _PAPER.trajectories
    sigma_first: float = _PAPER.sigma_first
    sigma_last: float = _PAPER.sigma_last
    step_size: float = _PAPER.step_size
    temperature: float = _PAPER.temperature
    momentum: float = _PAPER.momentum
    memory: float = _PAPER.memory
    noise_inflation: float = _PAPER.noise_inflation
    smoothing: float = _PAPER.smoothing
    rounds: int = _PAPER.rounds
    agreement: int = _PAPER.agreement
    screening: bool = _PAPER.screening
    tree_width: int = _PAPER.tree_width
    tree_margin: float = _PAPER.tree_margin
    confidence: float = _PAPER.confidence

    def __post_init__(self) -> None:
        self._bound().check()

    @classmethod
    def preset(cls, name: str, **changes: Any) -> Schedule:
        """The schedule "fast", "accurate" or "paper", with some parameters changed."""
        return cls._from_bound(_native.schedule.preset(name), **changes)

    @classmethod
    def _from_bound(cls, bound: Any, **changes: Any) -> Schedule:
        return cls(**{field.name: getattr(bound, field.name) for field in fields(cls)} | changes)

    def _bound(self) -> Any:
        return assigned(
            _native.schedule(), **{field.name: getattr(self, field.name) for field in fields(self)}
        )


def assigned(bound: Any, **values: Any) -> Any:
    """Set fields of a C++ struct, naming the one that does not fit."""
    for name, value in values.items():
        try:
            setattr(bound, name, value)
        except TypeError:
            kind = type(getattr(bound, name))
            if kind is int and isinstance(value, int):
                raise ValueError(f"{name} is out of range: {value}") from None
            raise TypeError(f"{name} must be of type {kind.__name__}, not {value!r}") from None
    return bound
