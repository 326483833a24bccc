# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps up with the slots of a stream of samples."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ._grants import Grants
from ._receiver import Receiver, TransportBlock
from ._search import Expected, Read, Timing, chance_of_match, read_grid, search
from ._waveform import slot_length, slot_start

SEARCHED_SLOTS = 8
_GAIN = 0.25
_FIRST_PATIENCE = 2
_MOST_PATIENCE = 64


class SlotFollower:
    """Finds the slots by their DM-RS, follows the clocks' drift, and searches again when lost."""

    def __init__(self, grants: Grants, read: Read) -> None:
        self.grants, self.carrier, self._read = grants, grants.carrier, read
        self.timing, self.found = Timing(), False
        self._misses = 0

    def start_of(self, slot: int) -> int:
        """Where it would start if the stream began with slot 0."""
        first = self.grants.first_slot
        return slot_start(self.carrier, first + slot) - slot_start(self.carrier, first)

    def _expected(self, slot: int, renumbered: int = 0) -> Expected:
        number = (self.grants.first_slot + slot + renumbered) % self.carrier.slots_per_frame
        return Expected(self.start_of(slot), number, self.grants.of_slot(slot))

    def _lags(self) -> range:
        length = slot_length(self.carrier, self.grants.first_slot)
        if self.found:
            return range(
                round(self.timing.delay) - length // 2, round(self.timing.delay) + length // 2
            )
        margin = self.carrier.fft_size // 4
        return range(-margin, length + margin)

    def find(self, slots: Sequence[int]) -> bool:
        """Searches these granted slots, and takes what it finds."""
        expected = [self._expected(slot) for slot in slots]
        timings = search(self.carrier, self._read, expected, self._lags())
        if timings:
            confirmed = (
                each for each in timings if len(timings) == 1 or self._decodes(expected, each)
            )
            self.timing, self.found = next(confirmed, timings[0]), True
        return bool(timings)

    def _decodes(self, slots: Sequence[Expected], timing: Timing) -> bool:
        for slot in slots:
            grid = read_grid(self.carrier, self._read, slot, timing)
            receiver = Receiver(self.carrier, len(grid), method="ep", passes=4)
            if any(each.ok for each in receiver.decode(grid, slot.users, slot.number)):
                return True
        return False

    def fitting_first_slot(self, slot: int) -> int | None:
        """Another `first_slot`, with which this slot's DM-RS would be found."""
        count = self.carrier.slots_per_frame
        chance, step = min(
            (
                chance_of_match(self.carrier, self._read, self._expected(slot, step), self._lags()),
                step,
            )
            for step in range(1, count)
        )
        return (self.grants.first_slot + step) % count if chance < 1 else None

    def grid(self, slot: int) -> np.ndarray:
        return read_grid(self.carrier, self._read, self._expected(slot), self.timing)

    def follow(self, results: Sequence[TransportBlock]) -> None:
        """Moves towards the middle of the users who decoded."""
        decoded = [each for each in results if each.ok]
        self._misses = 0 if decoded else self._misses + 1
        if decoded:
            rate = self.carrier.fft_size * self.carrier.subcarrier_spacing
            late = rate * float(np.mean([each.timing_offset for each in decoded]))
            offset = float(np.mean([each.frequency_offset for each in decoded]))
            self.timing = Timing(
                self.timing.delay + _GAIN * late, self.timing.offset + _GAIN * offset
            )
            self.found = True

    @property
    def is_lost(self) -> bool:
        """Whether a search is due. They grow rarer while nothing decodes."""
        misses = self._misses
        return misses >= _FIRST_PATIENCE and (
            misses.bit_count() == 1 or misses % _MOST_PATIENCE == 0
        )
