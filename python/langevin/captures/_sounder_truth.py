# SPDX-License-Identifier: GPL-3.0-or-later
"""Sounder's transmitted data, from its side files or from attributes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..receiver import FrameLayout
from . import _limits, _tones
from ._errors import file_size, reading
from ._hdf5 import Attributes
from ._truth import Truth

MODULATIONS = ("QPSK", "16QAM", "64QAM")
_NAME = re.compile(
    r"ul_data_([bft])_([^_]+)_\d+_(\d{1,9})_(\d{1,9})_(\d{1,9})_(\d{1,9})_(A|B|AB)_(\d{1,9})\.bin"
)


class SideFileName(NamedTuple):
    kind: str
    modulation: str
    fft_size: int
    symbols: int
    slots: int
    period: int
    channels: int
    radio: int

    @classmethod
    def parse(cls, name: str) -> SideFileName | None:
        match = _NAME.fullmatch(Path(name).name)
        if not match:
            return None
        kind, modulation, size, symbols, slots, period, channels, radio = match.groups()
        numbers = int(size), int(symbols), int(slots), int(period), len(channels), int(radio)
        return cls(kind, modulation, *numbers)


class SounderTruth:
    """Places each client radio's payloads at the pilot slots, which are our users."""

    def __init__(
        self,
        attributes: Attributes,
        schedule: str,
        layout: FrameLayout,
        centred: bool,
        modulation: str,
    ) -> None:
        self._attributes = attributes
        self._schedule = schedule
        self._layout = layout
        self._file_bins = _tones.file_data_bins(layout.tones, centred)
        self._modulation = modulation
        self._slots = schedule.count("U")
        self._grid = (layout.pilot_repeats, layout.tones.fft_size)
        self._period = attributes.integer("UL_DATA_FRAME_NUM", default=1)
        self._channels = attributes.integer("CL_CH_PER_RADIO", default=0)
        self._clients = attributes.texts("CL_FRAME_SCHED")
        _limits.check_count("payload frames", self._period, _limits.MAX_FRAMES)

    def find(self, folder: Path) -> Truth | None:
        # Side files may be left over from another run; attributes cannot.
        embedded = self._from_attributes()
        if embedded and self._period == 1:
            return embedded
        files = self._files_beside(folder)
        return self._from_files(files, by_schedule=True) if files else embedded

    def from_given_files(self, paths: Sequence[Path]) -> Truth:
        """Files count in the order given, since each host numbers its own from 0."""
        ordered: list[Path] = []
        for _, group in groupby(paths, key=lambda path: path.parent):
            siblings = list(group)
            # A shell's wildcard puts radio 10 before radio 2.
            wildcard = sorted(siblings) == siblings or sorted(siblings, key=_collated) == siblings
            ordered += sorted(siblings, key=_radio) if wildcard else siblings
        radios = [_radio(path) for path in ordered]
        if radios[0] >= 0 and radios == sorted(set(radios)):
            by_schedule = radios[-1] < len(self._clients)
            return self._from_files(dict(zip(radios, ordered, strict=True)), by_schedule)
        return self._from_files(dict(enumerate(ordered)), len(ordered) == len(self._clients))

    def _files_beside(self, folder: Path) -> dict[int, Path]:
        # Only the last part of a name is used, so a capture cannot point outside its folder.
        names = [Path(name).name for name in self._attributes.texts("TX_FD_DATA_FILENAMES")]
        present = {path.name: path for path in folder.glob("ul_data_f_*.bin")}
        if names:
            return {radio: present[name] for radio, name in enumerate(names) if name in present}
        if "UL_DATA_FRAME_NUM" not in self._attributes:
            return {}
        symbols, size = self._grid
        wanted = (size, symbols, self._slots, self._period)
        return {
            name.radio: path
            for path in sorted(present.values())
            if (name := SideFileName.parse(path.name))
            and name[2:6] == wanted
            and self._modulation in (name.modulation.lower(), _sent_for(name.modulation))
            and self._channels in (0, name.channels)
            and name.radio * name.channels < self._layout.num_users
        }

    def _from_files(self, files: dict[int, Path], by_schedule: bool) -> Truth:
        payloads = None
        user, previous = 0, -1
        for radio, path in files.items():
            with reading(path):
                points = self._read_file(path)
                period, _, channels = points.shape[:3]
                payloads = self._unknown(period) if payloads is None else payloads
                if period != len(payloads):
                    raise ValueError(f"it has {period} payload frames, others {len(payloads)}")
                user += (radio - previous - 1) * channels
                for channel in range(channels):
                    owner = (radio, channel) if by_schedule else None
                    self._place(payloads, points[:, :, channel], user + channel, owner)
                user, previous = user + channels, radio
        assert payloads is not None
        source = f"{len(files)} ul_data_f file{'s' * (len(files) > 1)}"
        return Truth(source, _join_slots(payloads), len(payloads), tuple(files.values()))

    def _read_file(self, path: Path) -> np.ndarray:
        """[payload, slot, channel, symbol, data subcarrier]"""
        name = SideFileName.parse(path.name)
        if name and name.kind != "f":
            raise ValueError("the truth is read from the ul_data_f files, not from this kind")
        leading = (
            (name.period, name.slots, name.channels)
            if name
            else (self._period, self._slots, self._channels or 1)
        )
        shape, size = (*leading, *self._grid), file_size(path)
        _limits.check_bytes("it", size, _limits.MAX_ARRAY_BYTES)
        if size != 8 * np.prod(shape, dtype=float):
            raise ValueError(
                f"its {size} bytes are not complex64 {list(shape)} "
                "[payload frame, slot, channel, symbol, bin]; the truth must be this capture's "
                "ul_data_f files, or a .npy"
            )
        return np.fromfile(path, "<c8").reshape(shape)[..., self._file_bins]

    def _from_attributes(self) -> Truth | None:
        payloads = None
        symbols, size = self._grid
        for user in range(self._layout.num_users):
            grid = self._attributes.complex_numbers(f"OFDM_DATA_CL{user}")
            if grid is None:
                continue
            if len(grid) % (symbols * size):
                raise ValueError(f"OFDM_DATA_CL{user} does not hold slots of {symbols} x {size}")
            points = grid.reshape(1, -1, symbols, size)[..., self._layout.tones.data_bins]
            payloads = self._unknown(1) if payloads is None else payloads
            self._place(payloads, points, user, divmod(user, self._channels or 1))
        return (
            None if payloads is None else Truth("attributes", _join_slots(payloads), self._period)
        )

    def _unknown(self, period: int) -> np.ndarray:
        layout = self._layout
        shape = (period, self._slots, self._grid[0], layout.num_subcarriers, layout.num_users)
        _limits.check_bytes("the truth", 8 * int(np.prod(shape)), _limits.MAX_ARRAY_BYTES)
        return np.zeros(shape, np.complex64)

    def _place(
        self, payloads: np.ndarray, points: np.ndarray, user: int, owner: tuple[int, int] | None
    ) -> None:
        """`points` is [payload, slot, symbol, subcarrier]; `owner` is a radio and its channel."""
        slots = list(range(self._slots))
        if owner and owner[0] < len(self._clients):
            radio, channel = owner
            pilots = self._shared_slots(self._clients[radio], "P")
            if channel < len(pilots):
                user = pilots[channel]
                slots = self._shared_slots(self._clients[radio], "U") or slots
        if user >= self._layout.num_users:
            raise ValueError(f"it would be user {user}, but there are {self._layout.num_users}")
        if points.shape[1] == self._slots:
            points = points[:, slots]
        elif points.shape[1] not in (1, len(slots)):
            raise ValueError(f"the truth has {points.shape[1]} uplink slots, not {len(slots)}")
        payloads[..., user][:, slots] = points

    def _shared_slots(self, client: str, letter: str) -> list[int]:
        """Which of the base station's slots of one letter a client's schedule also has."""
        positions = [i for i, slot in enumerate(self._schedule) if slot == letter]
        return [k for k, i in enumerate(positions) if client[i : i + 1] == letter]


def _sent_for(text: str) -> str:
    return text.lower() if text in MODULATIONS else "qpsk"


def _join_slots(payloads: np.ndarray) -> np.ndarray:
    return payloads.reshape(len(payloads), -1, *payloads.shape[3:])


def _radio(path: Path) -> int:
    name = SideFileName.parse(path.name)
    return name.radio if name else -1


def _collated(path: Path) -> str:
    """Most locales sort without regard to punctuation."""
    return re.sub(r"[\W_]", "", path.name)
