# SPDX-License-Identifier: GPL-3.0-or-later
"""Error counts, and their confidence limits."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np
from scipy.special import betaincinv

_TAIL = 0.025


@dataclass(frozen=True)
class Errors:
    """Wrong symbols, bits or blocks. `squares` sums the squared count of each draw."""

    trials: int = 0
    count: int = 0
    squares: int = 0

    @classmethod
    def of(cls, wrong: np.ndarray) -> Errors:
        """From flags [draws, ...]."""
        per_draw = wrong.reshape(len(wrong), -1).sum(axis=1, dtype=np.int64)
        return cls(wrong.size, int(per_draw.sum()), int((per_draw**2).sum()))

    def __add__(self, other: Errors) -> Errors:
        return Errors(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def rate(self) -> float:
        return self.count / self.trials

    def limits(self, draws: int, vectors: int) -> tuple[float, float]:
        """95% limits of the rate.

        Errors come in bursts, so this is the Clopper-Pearson interval of as many independent
        trials as would scatter like the draws do. With no scatter to measure, a vector is
        one trial.
        """
        rate, trials = self.rate, float(vectors)
        if 0 < rate < 1 and draws > 1:
            scatter = (self.squares - self.count**2 / draws) * draws / (draws - 1)
            trials = self.trials / max(1.0, scatter / (self.count * (1 - rate)))
        wrong, right = rate * trials, (1 - rate) * trials
        low = betaincinv(wrong, right + 1, _TAIL) if rate > 0 else 0.0
        high = betaincinv(wrong + 1, right, 1 - _TAIL) if rate < 1 else 1.0
        return float(low), float(high)


@dataclass(frozen=True)
class Tally:
    """What one detector did at one point."""

    draws: int = 0  # independent ones: channel matrices, or frames of them with a code
    vectors: int = 0
    unfinished: int = 0  # vectors cut short by the node limit
    symbols: Errors = Errors()
    bits: Errors = Errors()  # with a code, of the information
    blocks: Errors = Errors()  # with a code, in place of the symbols

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.draws + other.draws,
            self.vectors + other.vectors,
            self.unfinished + other.unfinished,
            self.symbols + other.symbols,
            self.bits + other.bits,
            self.blocks + other.blocks,
        )

    @property
    def coded(self) -> bool:
        return self.blocks.trials > 0

    @property
    def headline(self) -> Errors:
        return self.blocks if self.coded else self.symbols

    def limits(self, errors: Errors) -> tuple[float, float]:
        # The blocks of a frame tend to fail together, as the symbols of a vector do.
        return errors.limits(self.draws, self.draws if self.coded else self.vectors)
