# SPDX-License-Identifier: GPL-3.0-or-later
"""srsRAN's dump of received grids: bare complex64 [slot, antenna, symbol, subcarrier]."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..captures._errors import file_size, reading
from ..nr._config import SYMBOLS
from ..nr._grants import Grants
from .diagnosis import dmrs_match
from .recording import Recording, Slot, granted_slot

_MOST_SKIPPED = 200


class GridDump(Recording):
    """It holds only the slots that the base station received, and does not say which they are."""

    format = "srsRAN grids"

    def __init__(self, path: Path, grants: Grants, antennas: int) -> None:
        super().__init__([path])
        self._grants, self._shape = grants, (antennas, SYMBOLS, grants.carrier.subcarriers)
        self._bytes = 8 * antennas * SYMBOLS * grants.carrier.subcarriers
        with reading(path):
            if antennas < 1:
                raise ValueError(f"--channels must be at least 1, not {antennas}")
            self.total, rest = divmod(file_size(path), self._bytes)
            sizes = f"{antennas} antennas and {grants.carrier.resource_blocks} resource_blocks"
            if not self.total:
                raise ValueError(f"it is shorter than one slot of {sizes}")
        if rest:
            self.notes.append(
                f"the file is no whole number of slots of {sizes}: {rest} bytes are left"
            )

    def _read(self, index: int) -> np.ndarray:
        with reading(self.paths[0]):
            values = np.fromfile(self.paths[0], "<c8", self._bytes // 8, offset=index * self._bytes)
            return values.reshape(self._shape)

    def slots(self) -> Iterator[Slot]:
        earliest = latest = last = -1
        only_granted = self._grants.count_slots() == self.total
        for label in self._grants.slots(0, 1 << 62):
            # Every granted slot was written, and at most all the others too.
            earliest, latest, last = (
                earliest + 1,
                latest + (1 if only_granted else label - last),
                label,
            )
            places = range(earliest, min(latest + 1, self.total))[:_MOST_SKIPPED]
            if not places:
                if left := self._grants.count_from(label):
                    self.notes.append(f"{left} grants lie past the end of the recording")
                return
            found = next(
                (at for at in places if len(places) == 1 or self._matches(at, label)), None
            )
            if found is None:
                found = label if label in places else earliest
            else:
                earliest = latest = found
            yield granted_slot(self._grants, label, self._read(found))

    def _matches(self, index: int, label: int) -> bool:
        slot = granted_slot(
            self._grants, label, np.nan_to_num(self._read(index), posinf=0, neginf=0)
        )
        return any(
            dmrs_match(slot.carrier, slot.grid, user, slot.number) > 1 for user in slot.users
        )
