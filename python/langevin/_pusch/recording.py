# SPDX-License-Identifier: GPL-3.0-or-later
"""What all recordings of the uplink have in common: they give granted slots, one by one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..nr import Carrier, Pusch, TransportBlock
from ..nr._grants import Grants


@dataclass(frozen=True)
class Slot:
    carrier: Carrier
    grid: np.ndarray
    users: list[Pusch]
    label: int
    """As the grants name it."""
    frame: int
    number: int
    """Within the radio frame."""
    time: float
    """In seconds."""
    carrier_offset: float = 0
    """What was taken out of the samples, in Hz."""


class Recording(ABC):
    """`total` counts the granted slots; `notes` may grow while they are read."""

    format: str
    total: int

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = list(paths)
        self.notes: list[str] = []

    @abstractmethod
    def slots(self) -> Iterator[Slot]: ...

    def follow(self, slot: Slot, results: Sequence[TransportBlock]) -> None:  # noqa: B027
        """Is told what a slot held before the next is read."""


def granted_slot(grants: Grants, label: int, grid: np.ndarray, carrier_offset: float = 0) -> Slot:
    carrier = grants.carrier
    frame, number = divmod(grants.first_slot + label, carrier.slots_per_frame)
    time = 0.01 * label / carrier.slots_per_frame
    return Slot(carrier, grid, grants.of_slot(label), label, frame, number, time, carrier_offset)
