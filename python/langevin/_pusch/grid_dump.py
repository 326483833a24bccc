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
        index = last = -1
        only_granted = self._grants.count_slots() == self.total
        for label in self._grants.slots(0, 1 << 62):
            if index + 1 == self.total:
                if left := self._grants.count_from(label):
                    self.notes.append(f"{left} grants lie past the end of the recording")
                return
            # At most every slot since the last was written, and at least this one.
            most = 1 if only_granted else min(label - last, _MOST_SKIPPED, self.total - 1 - index)
            places = range(index + 1, index + 1 + most)
            found = next((at for at in places if most == 1 or self._matches(at, label)), None)
            guess = places[-1] if index == last else places[0]
            yield granted_slot(self._grants, label, self._read(guess if found is None else found))
            if found is not None or most == _MOST_SKIPPED:
                index, last = guess if found is None else found, label

    def _matches(self, index: int, label: int) -> bool:
        slot = granted_slot(
            self._grants, label, np.nan_to_num(self._read(index), posinf=0, neginf=0)
        )
        return any(
            dmrs_match(slot.carrier, slot.grid, user, slot.number) > 1 for user in slot.users
        )
