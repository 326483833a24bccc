# SPDX-License-Identifier: GPL-3.0-or-later
"""One HDF5 file of Sounder's or Agora's recorder: its sample datasets and its antennas."""

import math
from pathlib import Path

import h5py
import numpy as np

from . import _hdf5, _limits
from ._chunks import ChunkReader
from ._errors import file_size, reading

# Files that hold parts of one array agree on all of these.
_SHARED_ATTRIBUTES = (
    *("ANT_TOTAL", "FFT_SIZE", "CP_LEN", "PREFIX_LEN", "POSTFIX_LEN", "RATE", "FREQ"),
    *("BS_FRAME_SCHED", "CL_MODULATION", "SOFTWARE"),
)


class TraceFile:
    """The datasets are int16 [frame, cell, slot, antenna, 2 x sample]."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path):
            self.size = file_size(path)
            self._file = _hdf5.open_hdf5(path)
            try:
                self._inspect()
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self._file.close()

    def _inspect(self) -> None:
        group = _hdf5.member(self._file, "Data")
        if not isinstance(group, h5py.Group):
            if "Pilot_Samples" in self._file or "num_mob_ant" in self._file.attrs:
                raise ValueError("this is an Argos channel sounding; it has no data to detect")
            raise ValueError("this HDF5 file has no group /Data, so it is not a RENEW capture")
        self.group: h5py.Group = group
        self.attributes = _hdf5.Attributes(self.group)
        self.is_agora = self.attributes.text("SOFTWARE") == "AGORA"
        # Agora calibrates in slots of their own, beside the data.
        for flag in () if self.is_agora else ("RECIPROCAL_CALIB", "FULL_MATRIX_MEAS"):
            if self.attributes.integer(flag, default=0):
                raise ValueError(f"this is a calibration run ({flag}); it has no data to detect")

        if (pilots := self.samples("Pilot_Samples")) is None:
            raise ValueError("it has no Pilot_Samples, so channels cannot be estimated")
        if (uplink := self.samples("UplinkData")) is None:
            raise ValueError("this is a pilot-only capture (no UplinkData); nothing to detect")
        self.pilots: h5py.Dataset = pilots
        self.uplink: h5py.Dataset = uplink
        _, self.cells, self.pilot_slots, columns, width = self.pilots.shape
        if (self.uplink.shape[1], *self.uplink.shape[3:]) != (self.cells, columns, width):
            raise ValueError(
                f"Pilot_Samples {list(self.pilots.shape)} and UplinkData "
                f"{list(self.uplink.shape)} differ in cells, antennas or samples"
            )
        _limits.check_count("users", self.pilot_slots, _limits.MAX_USERS)
        self.slot_len = width // 2
        self.uplink_slots = self.uplink.shape[2]
        self.antenna_bytes = (self.pilot_slots + self.uplink_slots) * width * 2
        _limits.check_bytes("a frame", columns * self.antenna_bytes, _limits.MAX_FRAME_BYTES)

        first = self.attributes.integer("ANT_OFFSET", default=0)
        self.array_size = self.attributes.integer("ANT_TOTAL", default=0)
        if not 0 <= first < _limits.MAX_ANTENNAS:
            raise ValueError(f"ANT_OFFSET is {first}; the limit is {_limits.MAX_ANTENNAS} antennas")
        # A split rounds the columns of each file up.
        end = (
            min(first + columns, self.array_size) if first and self.array_size else first + columns
        )
        self.antennas = range(first, end)
        self._readers = [ChunkReader.of(dataset) for dataset in (self.pilots, self.uplink)]
        self.is_part = first > 0 or columns < self.array_size
        self.num_frames = min(len(self.pilots), len(self.uplink))
        self.signature = (
            *(self.cells, self.pilot_slots, self.uplink_slots, width),
            *(self.attributes.text(name) for name in _SHARED_ATTRIBUTES),
        )

    def samples(self, name: str) -> h5py.Dataset | None:
        found = _hdf5.dataset(self.group, name)
        if found is None or (found.ndim == 5 and found.shape[2] == 0):
            return None
        if (
            found.ndim != 5
            or found.shape[4] % 2
            or (found.dtype.kind, found.dtype.itemsize) != ("i", 2)
        ):
            raise ValueError(
                f"{name} is {found.dtype} {list(found.shape)}, not int16 "
                "[frame, cell, slot, antenna, 2 x sample]"
            )
        limits = {
            "frames": _limits.MAX_FRAMES,
            "cells": _limits.MAX_ANTENNAS,
            "slots": _limits.MAX_SLOTS,
            "antennas": _limits.MAX_ANTENNAS,
            "values per slot": _limits.MAX_FRAME_BYTES,
        }
        for count, (what, limit) in zip(found.shape, limits.items(), strict=True):
            _limits.check_count(f"{what} in {name}", count, limit)
        frame_bytes = 2 * math.prod(found.shape[2:])
        _limits.check_bytes(f"a frame of {name}", frame_bytes, _limits.MAX_FRAME_BYTES)
        _limits.check_backed(f"a frame of {name}", frame_bytes, self.size)
        return found

    def written_frames(self) -> int:
        """The frame axis is an allocation; this is where the stored samples end."""
        with reading(self.path):
            frame_bytes = self.pilots.shape[3] * self.antenna_bytes
            if self.size >= self.num_frames * self.cells * frame_bytes:
                return self.num_frames
            written = min(self.num_frames, _stored_rows(self.uplink))
            if self.num_frames - written > _limits.MAX_UNWRITTEN_FRAMES:
                raise ValueError(f"it declares {self.num_frames} frames but stores only {written}")
            _limits.check_backed(f"{written} frames", written * frame_bytes, self.size)
            return written

    def read_frame(self, frame: int, cell: int, columns: list[int], out: np.ndarray) -> None:
        """Fills `out` [slot, column, sample, I or Q]: the pilot slots, then the data slots."""
        parts = (self.pilots, out[: self.pilot_slots]), (self.uplink, out[self.pilot_slots :])
        for reader, (dataset, target) in zip(self._readers, parts, strict=True):
            with reading(self.path):
                if reader:
                    reader.read(frame, cell, columns, target)
                else:
                    target[:] = self.read(dataset, frame, cell)[:, columns]

    def read(self, dataset: h5py.Dataset, frame: int, cell: int) -> np.ndarray:
        """[slot, antenna, sample, I or Q], in the file's byte order."""
        with reading(self.path):
            samples = dataset[frame : frame + 1, cell : cell + 1]
        return samples.reshape(*samples.shape[2:4], -1, 2)


def _stored_rows(dataset: h5py.Dataset) -> int:
    if dataset.chunks is None:
        return len(dataset) if dataset.id.get_storage_size() else 0
    count = dataset.id.get_num_chunks()
    if count == 0:
        return 0
    if dataset.file.id.get_create_plist().get_version()[0] >= 2:
        # Newer chunk indices report positions wrongly in some HDF5 releases.
        return len(dataset)
    return int(dataset.id.get_chunk_info(count - 1).chunk_offset[0] + dataset.chunks[0])
