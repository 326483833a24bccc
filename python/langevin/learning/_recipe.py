# SPDX-License-Identifier: GPL-3.0-or-later
"""Everything that decides the outcome of a training run."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..simulation._settings import describe
from ..simulation.channels import ChannelModel, Channels, Noise
from ._architecture import Architecture


@dataclass(frozen=True)
class Recipe:
    """The defaults are the paper's, but for the SNR range, which it does not give."""

    method: str = "u-langevin"
    architecture: Architecture | None = field(default_factory=Architecture)  # u-langevin only
    channels: Channels = field(default_factory=ChannelModel)
    noise: Noise = field(default_factory=Noise)
    modulation: str = "16qam"
    snr_db: tuple[float, float] = (15.0, 21.0)
    iterations: int = 15_000
    batch: int = 500  # channel matrices
    symbols: int = 1  # vectors per matrix
    learning_rate: float = 1e-3
    seed: int = 0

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

    def learning_rate_at(self, iteration: int) -> float:
        """Falls tenfold after each third of the run."""
        return self.learning_rate * 0.1 ** (3 * iteration // self.iterations)

    def describe(self) -> Any:
        return describe(self)
