# SPDX-License-Identifier: GPL-3.0-or-later
"""The samples of a continuous recording, whatever its files. No layout is needed."""

from __future__ import annotations

import bisect
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._files import PathLike
from . import _limits, _sigmf
from ._errors import reading
from ._sample_file import SampleFile, open_raw


def open_samples(
    paths: PathLike | Sequence[PathLike], sample_type: str | None = None, channels: int = 1
) -> Samples:
    """Opens SigMF, WAV, RF64, File Meta Sink, .npy or raw files as one array of antennas.

    `sample_type` and `channels` describe raw files. A refusal is a ValueError that names the file.
    """
    named = as_paths(paths)
    if not named:
        raise ValueError("no capture file was given")
    files = []
    for path in dict.fromkeys(map(_sigmf.described_by, named)):
        is_sigmf = _sigmf.is_sigmf(path)
        files += _sigmf.open_sigmf(path) if is_sigmf else [open_raw(path, sample_type, channels)]
    with reading(named[0]):
        return Samples(files)


def as_paths(paths: PathLike | Sequence[PathLike]) -> list[Path]:
    if isinstance(paths, str | os.PathLike):
        return [Path(paths)] if os.fspath(paths) else []
    return [Path(path) for path in paths]


class Samples:
    """Antennas on one clock, whose time 0 is the earliest sample. It keeps no file open.

    Attributes:
        paths: Every file that is read.
        format: The name of the first file's format.
        length: Samples from the first to the last, gaps included.
        sample_rate, carrier: In Hz, or None if the files do not say.
        notes: What was odd about the files, and how it was taken.
        doubt: What to blame if no signal is found in the samples; often empty.
    """

    def __init__(self, files: Sequence[SampleFile]) -> None:
        self.files = files
        self._columns = [(file, column) for file in files for column in range(file.channels)]
        self.paths = list(dict.fromkeys([*(f.named for f in files), *(f.path for f in files)]))
        self.format = "SigMF" if files[0].is_sigmf else "raw samples"
        self.notes: list[str] = []
        self.doubt = ""
        _limits.check_count("antennas", self.num_antennas, _limits.MAX_ANTENNAS)
        if len(rates := {file.sample_rate for file in files} - {None}) > 1:
            raise ValueError(f"its files have different sample rates: {sorted(rates, key=str)}")
        self.sample_rate, self.carrier = next(iter(rates), None), files[0].carrier
        self.length = 0
        self.shorten_gaps(1 << 62)
        self._check_types()

    @property
    def num_antennas(self) -> int:
        return len(self._columns)

    def read(self, start: int, count: int, antennas: Sequence[int] | None = None) -> np.ndarray:
        """complex64 [antenna, sample] at full scale 1, with zeros where nothing was recorded."""
        antennas = range(self.num_antennas) if antennas is None else antennas
        out = np.empty((len(antennas), count), np.complex64)
        self.read_into(start, antennas, list(out))
        return out

    def read_into(self, start: int, antennas: Sequence[int], out: Sequence[np.ndarray]) -> None:
        """Fills one array per antenna: complex64, or int16 with a last axis of I and Q."""
        plan: dict[int, tuple[SampleFile, list[int], list[np.ndarray]]] = {}
        for antenna, row in zip(antennas, out, strict=True):
            file, column = self._columns[antenna]
            _, columns, rows = plan.setdefault(id(file), (file, [], []))
            columns.append(column)
            rows.append(row.view(np.float32).reshape(-1, 2) if row.dtype.kind == "c" else row)
        for file, columns, rows in plan.values():
            file.read(start, columns, rows)

    def shorten_gaps(self, period: int) -> None:
        """Cuts whole periods out of each pause of all antennas, so that nobody searches it."""
        times: list[int] = []
        cuts: list[int] = []
        end = 0
        for time, length in sorted(each[:2] for file in self.files for each in file.segments):
            if not times or time - end > period:
                cuts.append(cuts[-1] + (time - end - 1) // period * period if times else time)
                times.append(time)
            end = max(end, time + length)
        for file in self.files:
            file.segments = [
                each._replace(time=each.time - cuts[bisect.bisect(times, each.time) - 1])
                for each in file.segments
            ]
        self.length = end - cuts[-1]

    def _check_types(self) -> None:
        # Other whole numbers, and doubles, can pass for these two.
        for file in [each for each in self.files if each.datatype[:4] in ("cf32", "ci16")]:
            if (apparent := file.apparent_datatype()) in (None, file.datatype):
                continue
            self.doubt = f"{file.path.name} is read as {file.datatype}, but looks like {apparent}"
            if str(apparent).startswith("cf"):  # Floats are unmistakable.
                raise ValueError(self.doubt)
