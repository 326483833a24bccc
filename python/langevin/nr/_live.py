# SPDX-License-Identifier: GPL-3.0-or-later
"""Decodes slots from samples as they arrive."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ._config import Pusch
from ._follower import SEARCHED_SLOTS, SlotFollower
from ._grants import Grants
from ._receiver import Receiver, TransportBlock
from ._waveform import slot_length

_KEPT_SLOTS = 4 * SEARCHED_SLOTS


class LiveReceiver:
    """Keeps the last few slots, so that those which a search needed are decoded too."""

    def __init__(self, grants: Grants, receiver: Receiver) -> None:
        self.grants, self._receiver = grants, receiver
        self.follower = SlotFollower(grants, self._read)
        self._length = slot_length(grants.carrier, 0)
        self._ring = np.zeros((receiver.antennas, _KEPT_SLOTS * self._length), np.complex64)
        self._received = 0
        self.next_slot = 0
        """Grants for earlier slots come too late."""
        self._due = 0
        self._waiting: list[int] = []
        self._recent: list[int] = []

    def _read(self, start: int, count: int) -> np.ndarray:
        size = self._ring.shape[1]
        samples = np.zeros((len(self._ring), count), np.complex64)
        time, end = max(start, self._received - size, 0), min(start + count, self._received)
        while time < end:
            part = self._ring[:, time % size :][:, : end - time]
            samples[:, time - start :][:, : part.shape[1]] = part
            time += part.shape[1]
        return samples

    def push(self, antennas: list[np.ndarray]) -> int:
        """Takes samples up to a slot's worth, and says how many. `blocks` must follow."""
        place = self._received % self._ring.shape[1]
        count = min(len(antennas[0]), self._length, self._ring.shape[1] - place)
        for row, samples in zip(self._ring, antennas, strict=True):
            row[place : place + count] = samples[:count]
        self._received += count
        return count

    def blocks(self) -> Iterator[tuple[int, Pusch, TransportBlock, float]]:
        """The slots that are complete now: each grant's result, and the offset taken out, in Hz."""
        follower = self.follower
        while self._received >= self._due:
            # Until the slots are found, one may lie up to a slot late. Its last samples are spare.
            late = follower.timing.delay if follower.found else self._length
            spare = self.grants.carrier.fft_size // 64
            self._due = follower.start_of(self.next_slot + 1) + round(late) - spare
            if self._received < self._due:
                return
            slot, self.next_slot, self._due = self.next_slot, self.next_slot + 1, 0
            if self.grants.of_slot(slot):
                self._waiting.append(slot)
                self._recent = [*self._recent[1 - SEARCHED_SLOTS :], slot]
            if self._waiting and self._is_ready(slot):
                yield from self._decode_waiting()

    def _is_ready(self, slot: int) -> bool:
        if self.follower.found:
            return True
        overdue = len(self._waiting) == SEARCHED_SLOTS or slot - self._waiting[0] > _KEPT_SLOTS - 4
        is_new = self._waiting[-1] == slot and len(self._waiting).bit_count() == 1
        return (is_new and self.follower.find(self._waiting)) or overdue

    def _decode_waiting(self) -> Iterator[tuple[int, Pusch, TransportBlock, float]]:
        follower, waiting, self._waiting = self.follower, self._waiting, []
        for slot in waiting:
            if follower.found and follower.is_lost:
                follower.find(self._recent[-2:])
            users, offset = self.grants.of_slot(slot), follower.timing.offset
            results = self._receiver.decode(
                follower.grid(slot), users, self.grants.first_slot + slot
            )
            follower.follow(results)
            yield from ((slot, *pair, offset) for pair in zip(users, results, strict=True))
        self.grants.forget_before(self._recent[0])
