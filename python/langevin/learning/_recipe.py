# SPDX-License-Identifier: GPL-3.0-or-later
"""Everything that decides the outcome of a training run."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..simulation._settings import describe
from ..simulation.channels import ChannelModel, Channels, Noise
from ._architecture import Architecture
from ._re_mimo import ReMimoSize

_PRETRAINING_RATE = 1e-2
_WARM_UP = 0.03  # share of a run


def _ramp(iteration: int, iterations: int) -> float:
    """Rises quickly to 1, stays there for half of the run, and falls to 0."""
    progress = (iteration + 0.5) / iterations
    return min(progress / _WARM_UP, 1, 2 * (1 - progress))


@dataclass(frozen=True)
class Recipe:
    """The defaults are the paper's, but for the SNR range, which it does not give."""

    method: str = "u-langevin"
    architecture: Architecture | ReMimoSize | None = field(default_factory=Architecture)
    channels: Channels = field(default_factory=ChannelModel)
    noise: Noise = field(default_factory=Noise)
    modulation: str = "16qam"
    snr_db: tuple[float, float] = (15.0, 21.0)
    iterations: int = 15_000
    batch: int = 500  # channel matrices
    symbols: int = 1  # vectors per matrix
    learning_rate: float = 1e-3
    seed: int = 0
    pretraining: int = 0  # iterations on the closed-form score, before the others

    def __post_init__(self) -> None:
        for name in ("iterations", "batch", "symbols"):
            if getattr(self, name) < 1:
                raise ValueError(f"{name} must be at least 1, not {getattr(self, name)}")
        if not 0 <= self.seed < 2**63:
            raise ValueError(f"seed must be from 0 to 2^63 - 1, not {self.seed}")
        if not 0 < self.learning_rate <= 1:
            raise ValueError(f"the learning rate must be in (0, 1], not {self.learning_rate}")
        if not -100 <= self.snr_db[0] <= self.snr_db[1] <= 100:
            raise ValueError(f"the SNR range must rise, within ±100 dB; it is {self.snr_db}")
        if self.pretraining < 0:
            raise ValueError(f"pretraining must be at least 0, not {self.pretraining}")
        if self.pretraining and getattr(self.architecture, "form", None) != "plain":
            raise ValueError("pretraining is for the plain form of u-langevin only")

    @property
    def total_iterations(self) -> int:
        return self.pretraining + self.iterations

    def learning_rate_at(self, iteration: int) -> float:
        """The paper's rate falls tenfold after each third of the run."""
        if iteration < self.pretraining:
            return _PRETRAINING_RATE * _ramp(iteration, self.pretraining)
        if isinstance(self.architecture, ReMimoSize):
            return self.learning_rate * _ramp(iteration, self.iterations)
        return self.learning_rate * 0.1 ** (3 * (iteration - self.pretraining) // self.iterations)

    def describe(self) -> Any:
        described = describe(self)
        if not self.pretraining:
            del described["pretraining"]  # as in the checkpoints of release 0.1
        return described
