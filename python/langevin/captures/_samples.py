# SPDX-License-Identifier: GPL-3.0-or-later
"""The samples of a continuous recording, whatever its files. No layout is needed."""

from __future__ import annotations

import bisect
import copy
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._files import PathLike
from . import _joining, _limits, _meta_sink, _sigmf
from ._block_cache import BlockCache
from ._errors import reading
from ._mirror import MIRRORED, swap_iq
from ._npy import open_npy, open_variable
from ._sample_file import RAW, SampleFile, datatype_named, open_raw
from ._sigmf_archive import archive_of, holds_sigmf, open_archive
from ._signatures import format_of
from ._variables import open_variables
from ._wav import open_wav

_ARCHIVE, _DETACHED = "SigMF archive", "detached headers"
_DC_SAMPLES = 1 << 14


def open_samples(
    paths: PathLike | Sequence[PathLike], sample_type: str | None = None, channels: int = 1
) -> Samples:
    """Opens SigMF, WAV, RF64, File Meta Sink, NumPy, MATLAB or raw files as one array of antennas.

    `sample_type` and `channels` describe raw files, and correct SigMF's description. A refusal is a
    ValueError that names the file.
    """
    named = list(dict.fromkeys(as_paths(paths)))
    if not named:
        raise ValueError("no capture file was given")
    files = [f for path in without_repeats(named) for f in open_files(path, sample_type, channels)]
    with reading(named[0]):
        return Samples(files)


def as_paths(paths: PathLike | Sequence[PathLike]) -> list[Path]:
    if isinstance(paths, str | os.PathLike):
        return [Path(paths)] if os.fspath(paths) else []
    return [Path(path) for path in paths]


def stream_format(path: Path) -> str | None:
    """As `format_of`, but it also heeds SigMF's suffixes and the files beside this one."""
    suffix = path.suffix.lower()
    if suffix in (_sigmf.META, _sigmf.DATA, _sigmf.COLLECTION):
        return "SigMF"
    form = format_of(archive_of(path))
    packed = form in ("tar", "gzip", "xz", "bzip2") or (form is None and suffix == ".sigmf")
    if packed or (form == "zip" and holds_sigmf(archive_of(path))):
        return _ARCHIVE
    path.stat()  # Only an archive has takes.
    header = _meta_sink.detached_header(path)
    if form is None and header.is_file() and header.stat().st_size:
        return _DETACHED if format_of(header) == _meta_sink.FORMAT else None
    return form


def without_repeats(paths: Sequence[Path]) -> list[Path]:
    """A wildcard names a recording's description, its samples and its collection. One stays."""
    named: list[Path] = []
    for path in paths:
        described = _described_by(path)
        if described not in named or paths.count(path) > 1:
            named.append(described)
    covered: set[Path] = set()
    for path in named if len(named) > 1 else ():
        if path.suffix.lower() in (_sigmf.META, _sigmf.COLLECTION):
            with suppress(ValueError, OSError):
                used = {each for file in open_files(path) for each in file.paths}
                covered |= used - {path}
    return [path for path in named if path not in covered]


def _described_by(path: Path) -> Path:
    with suppress(ValueError, OSError):
        if path.suffix == ".hdr" and format_of(path) == _meta_sink.FORMAT:
            return path.with_suffix("")
    return _sigmf.described_by(path)


def open_files(path: Path, sample_type: str | None = None, channels: int = 1) -> list[SampleFile]:
    with reading(path):
        form, corrections = stream_format(path), _sigmf.Corrections(sample_type, channels)
        if form is None:
            return [open_raw(path, sample_type, channels)]
        if form == _ARCHIVE:
            return open_archive(path, corrections)
        if path.suffix.lower() == _sigmf.COLLECTION:
            return _sigmf.open_collection(path, corrections)
        if form == "SigMF":
            return [_sigmf.open_pair(_sigmf.described_by(path), corrections)]
        files = _open_by_header(path, form)
        datatype, antennas = files[0].datatype, sum(file.channels for file in files)
        said = f"its {files[0].format} header, which says"
        if sample_type and datatype_named(sample_type) != datatype:
            raise ValueError(f"--sample-type {sample_type} contradicts {said} {datatype}")
        if channels not in (1, antennas):
            raise ValueError(f"--channels {channels} contradicts {said} {antennas} antenna(s)")
        return files


def _open_by_header(path: Path, form: str) -> list[SampleFile]:
    if form == "WAV":
        return [open_wav(path)]
    if form in (_meta_sink.FORMAT, _DETACHED):
        return [_meta_sink.open_meta_sink(path, form == _DETACHED)]
    if form == "NumPy":
        return open_npy(path)
    if form in ("MATLAB", "zip") and (variables := open_variables(path)):
        return open_variable(variables)
    raise ValueError(
        f"its content is {form}, not samples as SigMF, WAV, File Meta Sink, NumPy or raw files "
        "hold them"
    )


class Tuning(NamedTuple):
    """What is undone while reading."""

    mirrored: bool = False
    offset: float = 0.0
    """In cycles per sample."""
    dc: tuple[complex, ...] = ()
    """Each antenna's. Retuning would move it among the subcarriers."""

    @property
    def is_plain(self) -> bool:
        return not self.offset


class Samples:
    """Antennas on one clock, whose time 0 is the earliest sample. It keeps no file open.

    Attributes:
        paths: Every file that is read.
        format: The name of the first file's format.
        length: Samples from the first to the last, gaps included.
        sample_rate, carrier: In Hz, or None if the files do not say.
        notes: What was odd about the files, and how it was taken.
        tuning: What is undone while reading; at first nothing.
        doubt: What to blame if no signal is found in the samples; often empty.
    """

    def __init__(self, parts: Sequence[SampleFile]) -> None:
        if len(rates := {file.sample_rate for file in parts} - {None}) > 1:
            raise ValueError(f"its files have different sample rates: {sorted(rates, key=str)}")
        self.files = files = [_joining.joined(chain) for chain in _joining.chains(parts)]
        self._columns = [(file, column) for file in files for column in range(file.channels)]
        _limits.check_count("antennas", self.num_antennas, _limits.MAX_ANTENNAS)
        paths = [*(file.named for file in parts), *(path for file in files for path in file.paths)]
        self.paths = list(dict.fromkeys(paths))
        self.format, self.carrier = files[0].format, files[0].carrier
        self.sample_rate = next(iter(rates), None)
        self.notes = list(dict.fromkeys(note for file in files for note in file.notes))
        if len(carriers := {file.carrier for file in parts if file.carrier}) > 1:
            self.notes.append(
                f"its files state carriers from {min(carriers)} to {max(carriers)} Hz"
            )
        self.doubt = self._doubt_of_types() or self._doubt_of_arrangement()
        self.notes += _joining.align_by_dates(files)
        self.tuning = Tuning()
        self.length = 0
        self.shorten_gaps(1 << 200)

    @property
    def num_antennas(self) -> int:
        return len(self._columns)

    @property
    def fits_int16(self) -> bool:
        """Whether `read_into` can fill int16 without loss."""
        return not self.tuning.offset and all(file.fits_int16 for file in self.files)

    def tuned(self, mirrored: bool, offset: float, times: range) -> Tuning:
        """A tuning with the DC of these times."""
        if not offset:
            return Tuning(mirrored)
        plain = copy.copy(self)
        plain.tuning = Tuning(mirrored)
        some = plain.read(times.start, min(len(times), _DC_SAMPLES)).astype(complex)
        heard = np.isfinite(some) & (some != 0)
        dc = np.where(heard, some, 0).sum(axis=1) / np.maximum(heard.sum(axis=1), 1)
        # A mean within its own uncertainty is the signal's.
        spread = np.linalg.norm(np.where(heard, some, 0), axis=1) / some.shape[1]
        return Tuning(mirrored, offset, tuple(np.where(abs(dc) > 4 * spread, dc, 0).tolist()))

    def tuning_notes(self) -> list[str]:
        notes = [MIRRORED] * self.tuning.mirrored
        if offset := self.tuning.offset:
            hertz = f" ({offset * self.sample_rate / 1e3:+.1f} kHz)" if self.sample_rate else ""
            notes.append(
                f"the carrier is off by {offset:+.5f} of the sample rate{hertz}; it was retuned"
            )
        return notes

    def keep_recent(self, size: int) -> None:
        """Keeps the last `size` bytes, so that reading them again costs no file access."""
        cache = BlockCache(size)
        for file in self.files:
            file.read_bytes = cache.read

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
        mirrored, offset, dc = self.tuning
        for row in out if mirrored else ():
            swap_iq(row)
        if offset:
            turns = start * offset % 1 + offset * np.arange(len(out[0]))
            rotation = np.exp(-2j * np.pi * turns).astype(np.complex64)
            for antenna, row in zip(antennas, out, strict=True):
                with np.errstate(over="ignore", invalid="ignore"):
                    np.subtract(row, dc[antenna], out=row, where=row != 0)  # Gaps stay blank.
                    row *= rotation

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

    def _doubt_of_types(self) -> str:
        """Refuses floats under another name, which are unmistakable."""
        doubt = ""
        for file in self.files:
            if (apparent := file.apparent_datatype()) in (None, file.datatype):
                continue
            said = f"{Path(file.name).name} is read as {file.datatype}, but looks like {apparent}"
            if str(apparent).startswith("cf") and file.format in ("SigMF", RAW):
                raise ValueError(f"{said}; if it is, give --sample-type {apparent}")
            # Other whole numbers can pass for those of 16 bits.
            doubt = said if file.datatype[:4] in ("cf32", "cf64", "ci16") else doubt
        return doubt

    def _doubt_of_arrangement(self) -> str:
        if self.format != RAW:
            return ""
        if self.files[0].channels > 1:
            return (
                "--channels means antennas interleaved sample by sample; if they follow each "
                "other whole, save the array with numpy.save"
            )
        return "if it interleaves antennas, give --channels" if len(self.files) == 1 else ""
