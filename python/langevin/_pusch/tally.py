# SPDX-License-Identifier: GPL-3.0-or-later
"""Decodes a recording slot by slot, and sums up what became of each user."""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..nr import Carrier, Pusch, Receiver, TransportBlock
from .diagnosis import CAUSES, cause_of
from .recording import Recording, Slot

FORMAT_VERSION = 1
_MEASURES = ("snr_db", "timing_offset", "frequency_offset")
_MOST_POINTS = 4000

Block = dict[str, Any]


@dataclass
class _User:
    blocks: int = 0
    bytes: int = 0
    decoded: Counter[str] = field(default_factory=Counter)
    causes: Counter[str] = field(default_factory=Counter)
    heard: int = 0
    sums: np.ndarray = field(default_factory=lambda: np.zeros(len(_MEASURES)))


class Tally:
    """`detectors` holds options of `Receiver` by name. The first one's blocks are the output."""

    def __init__(self, recording: Recording, detectors: Mapping[str, dict[str, Any]]) -> None:
        self.recording, self.detectors = recording, detectors
        self.first_slot: Slot | None = None
        self.points: list[tuple[float, int, float, bool]] = []
        """Time, RNTI, SNR and success of the blocks of every so many slots."""
        self._slots, self._stride = 0, 1
        self._users: dict[int, _User] = defaultdict(_User)
        self._seconds = dict.fromkeys(detectors, 0.0)
        self._receivers: dict[tuple[str, Carrier, int], Receiver] = {}

    def blocks(
        self, on_progress: Callable[[float, int], None]
    ) -> Iterator[tuple[Slot, Pusch, Block]]:
        """Each block's entry in the report, with its payload still as bytes."""
        for slot in self.recording.slots():
            results = [self._decode(name, slot) for name in self.detectors][0]  # noqa: RUF015
            self.recording.follow(slot, results)
            for user, result in zip(slot.users, results, strict=True):
                yield slot, user, self._count(slot, user, result)
            self._keep_points(slot, results)
            self._slots += 1
            on_progress(self._slots, self.recording.total)

    def _decode(self, name: str, slot: Slot) -> list[TransportBlock]:
        key = (name, slot.carrier, len(slot.grid))
        if key not in self._receivers:
            self._receivers[key] = Receiver(*key[1:], **self.detectors[name])
        start = time.perf_counter()
        results = self._receivers[key].decode(slot.grid, slot.users, slot.number)
        self._seconds[name] += time.perf_counter() - start
        for result in results:
            self._users[result.rnti].decoded[name] += result.ok
        return results

    def _count(self, slot: Slot, user: Pusch, result: TransportBlock) -> Block:
        cause = None if result.ok else cause_of(slot, user, result)
        heard = cause not in ("no energy", "dmrs mismatch")
        offset = result.frequency_offset + slot.carrier_offset
        measures = (result.snr_db, result.timing_offset, offset)
        sums = self._users[user.rnti]
        sums.blocks += 1
        sums.bytes += len(result.payload or b"")
        sums.causes.update([cause] if cause else [])
        if heard:
            sums.heard += 1
            sums.sums += measures
        return {
            "slot": slot.label,
            "frame": slot.frame,
            "cell_id": slot.carrier.cell_id,
            "rnti": user.rnti,
            "harq_process": user.harq_process,
            "ok": result.ok,
            "cause": cause,
            **{
                name: value if heard else None
                for name, value in zip(_MEASURES, measures, strict=True)
            },
            "payload": result.payload,
        }

    def _keep_points(self, slot: Slot, results: list[TransportBlock]) -> None:
        self.first_slot = self.first_slot or slot
        if self._slots % self._stride == 0:
            self.points += [(slot.time, each.rnti, each.snr_db, each.ok) for each in results]
        if len(self.points) > _MOST_POINTS:
            kept = set(sorted({point[0] for point in self.points})[::2])
            self.points = [point for point in self.points if point[0] in kept]
            self._stride *= 2

    def summary(self) -> dict[str, Any]:
        """The report without its blocks."""
        users = sorted(self._users.items())
        causes = sum((user.causes for _, user in users), Counter[str]())
        total = sum(user.blocks for _, user in users)
        return {
            "format_version": FORMAT_VERSION,
            "recording": str(self.recording.paths[0]),
            "format": self.recording.format,
            "slots": self._slots,
            "detectors": [
                {
                    "name": name,
                    "blocks": total,
                    "ok": sum(user.decoded[name] for _, user in users),
                    "seconds": seconds,
                }
                for name, seconds in self._seconds.items()
            ],
            "users": [self._user_summary(rnti, user) for rnti, user in users],
            "notes": self.recording.notes
            + [
                f"in {count} of {total} blocks {CAUSES[cause]}"
                for cause, count in causes.most_common()
            ],
        }

    def _user_summary(self, rnti: int, user: _User) -> dict[str, Any]:
        means = [float(total / user.heard) if user.heard else None for total in user.sums]
        return {
            "rnti": rnti,
            "blocks": user.blocks,
            "ok": {name: user.decoded[name] for name in self.detectors},
            "bytes": user.bytes,
            **dict(zip(_MEASURES, means, strict=True)),
            "causes": dict(user.causes.most_common()),
        }
