# SPDX-License-Identifier: GPL-3.0-or-later
"""What Sounder and Agora captures share: slotted frames in files split by antenna."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..receiver import FrameLayout, TonePlan
from . import _limits
from ._capture import Capture
from ._mirror import MIRRORED, looks_mirrored, swap_iq
from ._trace_file import TraceFile


class TraceCapture(Capture):
    sample_type = "sc16"
    _mirrored = False

    def __init__(self, files: Sequence[TraceFile], cell: int) -> None:
        self._files = sorted(files, key=lambda file: file.antennas.start)
        self._first = first = self._files[0]
        self._attributes = first.attributes
        for one, other in pairwise(self._files):
            if one.signature != other.signature or one.antennas.stop > other.antennas.start:
                raise ValueError(f"{one.path} and {other.path} are not parts of one capture")
        if not 0 <= cell < first.cells:
            raise ValueError(f"there is no cell {cell}; its cells are 0 to {first.cells - 1}")
        self._cell = cell

        in_cell = self._antennas_in_cell()
        antennas = [number for file in self._files for number in file.antennas if number < in_cell]
        super().__init__([file.path for file in self._files], antennas)
        _limits.check_count("antennas", len(antennas), _limits.MAX_ANTENNAS)
        _limits.check_bytes("a frame", len(antennas) * first.antenna_bytes, _limits.MAX_FRAME_BYTES)
        if first.cells == 1 and len(antennas) < first.array_size:
            self.notes.append(
                f"only {len(antennas)} of the array's {first.array_size} antennas are here; "
                "name the other files too, and they are joined"
            )

        self.num_frames = min(file.num_frames for file in files)
        self.frames = range(min(self.num_frames, max(file.written_frames() for file in files)))
        if not self.frames:
            raise ValueError(f"none of its {self.num_frames} frames was written")
        self._schedule = self._read_schedule()

    def close(self) -> None:
        for file in self._files:
            file.close()

    def _antennas_in_cell(self) -> int:
        """The antenna axis is sized for all cells, and each fills it from column 0."""
        counts = self._attributes.integers("BS_ANT_NUM_PER_CELL")
        if (
            counts is None
            and (radios := self._attributes.integers("BS_SDR_NUM_PER_CELL")) is not None
        ):
            counts = radios * self._attributes.integer("BS_CH_PER_RADIO", default=2)
        if self._first.cells == 1 or counts is None or len(counts) != self._first.cells:
            return 2 * _limits.MAX_ANTENNAS
        return int(counts[self._cell])

    def _read_schedule(self) -> str:
        schedule = self._attributes.text("BS_FRAME_SCHED")
        pilots, uplink = self._first.pilot_slots, self._first.uplink_slots
        if (schedule.count("P"), schedule.count("U")) == (pilots, uplink):
            _limits.check_count("slots per frame", len(schedule), _limits.MAX_SLOTS)
            return schedule
        self.notes.append("BS_FRAME_SCHED does not fit the datasets; taking slots as adjacent")
        length = self._attributes.integer("BS_FRAME_LEN", default=0)
        return ("P" * pilots + "U" * uplink).ljust(min(length, _limits.MAX_SLOTS), "G")

    def _slotted_layout(self, tones: TonePlan, **options: Any) -> FrameLayout:
        slot_len = self._first.slot_len
        stated = self._attributes.integer("SLOT_SAMP_LEN", "SYMBOL_LEN", default=slot_len)
        if stated != slot_len:
            raise ValueError(f"its slots hold {slot_len} samples, but its attributes say {stated}")
        _limits.check_count("symbols per slot", -(-slot_len // tones.fft_size), _limits.MAX_SLOTS)
        timing: dict[str, Any] = {
            "cp_len": self._attributes.integer("CP_LEN"),
            "prefix": self._attributes.integer("PREFIX_LEN"),
            "postfix": self._attributes.integer("POSTFIX_LEN"),
        }
        return FrameLayout.slotted(self._schedule, tones, slot_len=slot_len, **(timing | options))

    def _fill(self, frame: int, items: Sequence[np.ndarray]) -> None:
        done = 0
        for file in self._files:
            columns = [n - file.antennas.start for n in self.antennas if n in file.antennas]
            if columns:
                file.read_frame(frame, self._cell, columns, items[0][:, done : done + len(columns)])
                done += len(columns)
        if self._mirrored:
            swap_iq(items[0])

    def _check_iq_order(self, tones: TonePlan) -> None:
        self._mirrored = looks_mirrored(tones.training, self._some_pilots())
        if self._mirrored:
            self.notes.append(MIRRORED)

    def _some_pilots(self) -> np.ndarray:
        """int16 [recording, sample, I or Q]. Clients are often not locked in the first frames."""
        frames = {len(self.frames) // 2, len(self.frames) * 3 // 4}
        pilots = [self._first.read(self._first.pilots, f, self._cell)[:8, :8] for f in frames]
        return np.array(pilots, np.int16).reshape(-1, self._first.slot_len, 2)

    def _details(self) -> dict[str, object]:
        assert self.layout is not None
        details: dict[str, object] = {"cells": self._first.cells, "schedule": self._schedule}
        carrier, rate = (self._attributes.numbers(name) for name in ("FREQ", "RATE"))
        if carrier is not None:
            details["carrier (GHz)"] = float(carrier[0]) / 1e9
        if rate is not None and rate[0] >= 1:
            details["sample rate (MHz)"] = float(rate[0]) / 1e6
            details["frame (ms)"] = round(1e3 * self.layout.frame_len / float(rate[0]), 6)
        noise = self._first.samples("Noise_Samples")
        if noise is not None and noise.shape[1] > self._cell:
            frame = min(len(noise), len(self.frames)) // 2
            power = np.mean(self._first.read(noise, frame, self._cell) ** 2.0, axis=(2, 3))
            if power.any():
                level = 2 * np.median(power[power > 0]) / 32768**2
                details["noise slots (dBFS)"] = round(float(10 * np.log10(level)), 1)
        return details
