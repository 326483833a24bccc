# SPDX-License-Identifier: GPL-3.0-or-later
"""The code on a simulated link."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .._constellation import Constellation
from ..coding import Ldpc


def parse_rate(text: str) -> float:
    """From 0.75 or 3/4."""
    try:
        rate = float(Fraction(text) if "/" in text else text)
    except (ValueError, ArithmeticError):
        rate = 0
    if not 0 < rate < 1:
        raise ValueError(f"the code rate must be between 0 and 1, such as 0.5 or 3/4, not {text}")
    return rate


@dataclass(frozen=True)
class Coding:
    """Each user sends one LDPC block in a frame, on the labels of TS 38.211."""

    rate: float
    vectors: int = 480  # of a frame

    def matrices(self, symbols: int) -> int:
        """Of a frame, if each serves this many symbols."""
        if self.vectors < 1 or self.vectors % symbols:
            raise ValueError(
                f"a code block of {self.vectors} symbols is no whole number of channel matrices "
                f"of {symbols} symbols"
            )
        return self.vectors // symbols

    def constellation(self, modulation: tuple[str, ...]) -> Constellation:
        if len(set(modulation)) > 1:
            raise ValueError(f"a code takes one modulation, not {' and '.join(modulation)}")
        return Constellation(modulation[0], "gray" if modulation[0].lower() == "bpsk" else "nr")

    def code(self, modulation: tuple[str, ...]) -> Ldpc:
        width = self.constellation(modulation).bits_per_symbol
        return Ldpc(round(self.rate * self.vectors * width), self.vectors * width, width)

    def send(
        self, rng: np.random.Generator, modulation: tuple[str, ...], frames: int, users: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Random bits [frame, user, k] and their points [frame, vector, user]."""
        code = self.code(modulation)
        bits = rng.integers(2, size=(frames, users, code.k), dtype=np.uint8)
        sent = code.encode(bits).reshape(frames, users, self.vectors, -1)
        labels = sent @ (1 << np.arange(code.bits_per_symbol)[::-1])
        return bits, self.constellation(modulation).points[labels].swapaxes(1, 2)
