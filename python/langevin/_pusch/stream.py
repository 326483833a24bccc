# SPDX-License-Identifier: GPL-3.0-or-later
"""A continuous recording of samples, with a grants file."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ..captures._samples import Samples, Tuning
from ..captures._tuning import guess_offsets
from ..nr import TransportBlock
from ..nr._follower import SEARCHED_SLOTS, SlotFollower
from ..nr._grants import read_grants
from ..nr._waveform import slot_length
from .recording import Recording, Slot, granted_slot

_FIRST_SEARCHES = 4
_TUNING_SAMPLES, _TUNINGS_TRIED = 1 << 18, 5


class Stream(Recording):
    def __init__(self, samples: Samples, grants_file: Path) -> None:
        super().__init__([*samples.paths, grants_file])
        self.format, self._samples = samples.format, samples
        self.notes += samples.notes
        grants = self._grants = read_grants(grants_file, sample_rate=samples.sample_rate)
        carrier = grants.carrier
        rate = carrier.fft_size * carrier.subcarrier_spacing
        if samples.sample_rate and not math.isclose(samples.sample_rate, rate):
            raise ValueError(
                f"{grants_file}: its sample_rate is {rate / 1e6:g} MHz, but the recording's is "
                f"{samples.sample_rate / 1e6:g} MHz"
            )
        self._follower = SlotFollower(grants, samples.read)
        self._end = math.ceil(samples.length / rate * 100 * carrier.slots_per_frame)
        self.total = sum(1 for _ in grants.slots(0, self._end))

    def _granted_from(self, first: int) -> list[int]:
        return list(islice(self._grants.slots(first, self._end), SEARCHED_SLOTS))

    def _find_start(self) -> None:
        """Looks at the first granted slots, and then at ever fewer."""
        first, searches = 0, 0
        while slots := self._granted_from(first):
            if self._follower.find(slots) or (searches < 2 and self._find_off_tune(slots)):
                timing = self._follower.timing
                still = "still " if self._samples.tuning.offset else ""
                self.notes.append(
                    f"slot 0 starts at sample {round(timing.delay)}, and the carrier is "
                    f"{still}off by {round(timing.offset)} Hz"
                )
                return
            searches += 1
            first = slots[-1] + 1 if searches < _FIRST_SEARCHES else 2 * slots[-1]
        if not (slots := self._granted_from(0)):
            return
        note = "the search found no DM-RS, so slot 0 was taken to start at the first sample"
        if (fitting := self._follower.fitting_first_slot(slots[0])) is not None:
            note += f"; it finds some if first_slot is {fitting}"
        self.notes += filter(None, [note, self._samples.doubt])

    def _find_off_tune(self, slots: list[int]) -> bool:
        """Retunes the samples, if the band's edges and the prefixes lead to the slots."""
        samples, carrier = self._samples, self._follower.carrier
        occupied = np.zeros(carrier.fft_size, bool)
        for grant in (each for slot in slots for each in self._grants.of_slot(slot)):
            tones = 12 * grant.first_block + np.arange(12 * grant.blocks)
            occupied[tones - 6 * carrier.resource_blocks] = True
        start = int(self._follower.start_of(slots[0]))
        times = range(start, min(start + _TUNING_SAMPLES, samples.length))
        guesses = guess_offsets(samples, range(samples.num_antennas)[:4], times, occupied)
        for offset in [each.offset for each in guesses if each.offset][:_TUNINGS_TRIED]:
            samples.tuning = samples.tuned(False, offset, times)
            if self._follower.find(slots):
                self.notes += samples.tuning_notes()
                return True
        samples.tuning = Tuning()
        return False

    def slots(self) -> Iterator[Slot]:
        follower, end = self._follower, self._end
        self._find_start()
        for label in self._grants.slots(0, end):
            if follower.is_lost:
                follower.find(self._granted_from(label))
            last = max(each.first_symbol + each.symbols for each in self._grants.of_slot(label))
            needed = slot_length(follower.carrier, label) * (last - 0.5) / 14
            if follower.start_of(label) + follower.timing.delay + needed > self._samples.length:
                end = label
                break
            yield granted_slot(self._grants, label, follower.grid(label), follower.timing.offset)
        if left := self._grants.count_from(end):
            self.notes.append(f"{left} grants lie past the end of the recording")

    def follow(self, slot: Slot, results: Sequence[TransportBlock]) -> None:
        self._follower.follow(results)
