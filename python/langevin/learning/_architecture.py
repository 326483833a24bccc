# SPDX-License-Identifier: GPL-3.0-or-later
"""What defines a U-Langevin model, and the file that the C++ core reads it from."""

from __future__ import annotations

import itertools
import math
import struct
import zlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

FORMS = ("plain", "guided")
FORMAT_VERSION = 1
_MAGIC = b"ULANGEVN"
_HEADER = struct.Struct("<8sI8s9I4f")

# The limits of the reader, lib/detect/learned/unfolded_model.cc.
_MAX_MODEL_BYTES = 256 << 20
_MAXIMA = {"levels": 256, "steps_per_level": 1024, "trajectories": 1024}
_MAX_WIDTH = 4096


@dataclass(frozen=True)
class Architecture:
    """The defaults are the paper's. docs/training.md gives the update of each form."""

    form: str = "plain"
    levels: int = 20
    steps_per_level: int = 70
    trajectories: int = 10
    hidden: tuple[int, ...] = (400, 350, 100)
    sigma_first: float = 1.0
    sigma_last: float = 0.01
    step_size: float = 3e-5
    temperature: float = 1.0

    def __post_init__(self) -> None:
        if self.form not in FORMS:
            raise ValueError(f"form {self.form!r} is not one of {', '.join(FORMS)}")
        for name, maximum in _MAXIMA.items():
            if not 1 <= getattr(self, name) <= maximum:
                raise ValueError(f"{name} must be from 1 to {maximum}, not {getattr(self, name)}")
        if len(self.hidden) != 3 or not all(1 <= width <= _MAX_WIDTH for width in self.hidden):
            raise ValueError(f"hidden must be 3 widths from 1 to {_MAX_WIDTH}, not {self.hidden}")
        if not 1e-6 <= self.sigma_last <= self.sigma_first <= 1e3:
            raise ValueError(
                "noise levels must fall, between 1e3 and 1e-6, not go from "
                f"sigma_first {self.sigma_first} to sigma_last {self.sigma_last}"
            )
        if not 1e-12 <= self.step_size <= 1e3:
            raise ValueError(f"step_size must be from 1e-12 to 1e3, not {self.step_size}")
        if not 0 <= self.temperature <= 1e3:
            raise ValueError(f"temperature must be from 0 to 1e3, not {self.temperature}")

    @classmethod
    def guided(cls, points: np.ndarray) -> Architecture:
        """The short anneal of the shipped model, scaled to the spacing of these points."""
        half_spacing = float(abs(points.real).min())
        return cls(
            form="guided",
            levels=8,
            steps_per_level=24,
            trajectories=16,
            sigma_first=round(0.55 * half_spacing, 4),
            sigma_last=round(0.4 * half_spacing, 4),
            step_size=1.2,
            temperature=0.3,
        )

    @classmethod
    def plain(cls, points: np.ndarray, users: int) -> Architecture:
        """The paper's form, with an anneal and networks small enough to train in minutes."""
        half_spacing = float(abs(points.real).min())
        sigma_last = round(0.32 * half_spacing, 4)
        return cls(
            levels=8,
            steps_per_level=10,
            trajectories=32,
            hidden=tuple(factor * max(users, 8) for factor in (8, 6, 4)),
            sigma_first=round(0.95 * half_spacing, 4),
            sigma_last=sigma_last,
            step_size=round(0.25 * sigma_last**2, 8),
        )

    def plain_step(self, sigma: float) -> float:
        return self.step_size * (sigma / self.sigma_last) ** 2

    def sigmas(self) -> list[float]:
        return list(map(float, np.geomspace(self.sigma_first, self.sigma_last, self.levels)))

    def layer_shapes(self, users: int) -> list[tuple[int, int]]:
        """Inputs and outputs of each layer of one level's network."""
        inputs = (4 if self.form == "plain" else 3) * users + 2
        shapes = list(itertools.pairwise((inputs, *self.hidden, 2 * users)))
        size = _HEADER.size + 2 * self.levels * sum((n + 1) * m for n, m in shapes) + 4
        if size > _MAX_MODEL_BYTES:
            raise ValueError(
                f"this model would take {math.ceil(size / 2**20)} MiB; "
                f"the limit is {_MAX_MODEL_BYTES >> 20} MiB"
            )
        return shapes

    def encode(
        self, antennas: int, users: int, modulation: str, parameters: Iterable[np.ndarray]
    ) -> bytes:
        """The model file. `parameters` are weights [out, in] and biases, layer by layer."""
        content = _HEADER.pack(
            _MAGIC,
            FORMAT_VERSION,
            modulation.encode("ascii"),
            antennas,
            users,
            FORMS.index(self.form),
            self.levels,
            self.steps_per_level,
            self.trajectories,
            *self.hidden,
            self.sigma_first,
            self.sigma_last,
            self.step_size,
            self.temperature,
        )
        content += b"".join(array.astype("<f2").tobytes() for array in parameters)
        return content + struct.pack("<I", zlib.crc32(content))
