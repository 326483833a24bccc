# SPDX-License-Identifier: GPL-3.0-or-later
"""Interleaved samples of some antennas, and where in which files they lie."""

from __future__ import annotations

import bisect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._files import PathLike
from . import _limits
from ._block_cache import read_bytes
from ._errors import file_size, reading

RAW = "raw samples"
# UHD's and GNU Radio's names, and the suffixes that people give such files.
_ALIASES = {
    **dict.fromkeys(("fc32", "cf32", "c64", "cfile", "complex64"), "cf32_le"),
    **dict.fromkeys(("sc16", "cs16", "ci16", "int16"), "ci16_le"),
    **dict.fromkeys(("fc64", "cf64", "complex128"), "cf64_le"),
    **dict.fromkeys(("sc8", "cs8", "int8"), "ci8"),
}
_DATATYPE = re.compile(r"c(?:(f16|f32|f64|i24|[iu]32|[iu]16)_([lb])e|([iu]8)(?:_[lb]e)?)")
_READ_BYTES = 4 << 20
_PROBES = 16
_PROBE_BYTES = 1 << 14


def datatype_named(name: str) -> str:
    """SigMF's name for a complex sample type."""
    datatype = _ALIASES.get(name.lower(), name.lower())
    if _DATATYPE.fullmatch(datatype):
        return datatype
    if datatype[:1] == "r" and _DATATYPE.fullmatch(f"c{datatype[1:]}"):
        raise ValueError(f"its samples are real ({name}); the receiver needs I and Q")
    raise ValueError(f"{name!r:.40} is not a sample type such as fc32, sc16, cf64_le or cu8")


def _component(datatype: str) -> np.dtype:
    """Numbers of three bytes are widened to four."""
    match = _DATATYPE.fullmatch(datatype)
    assert match
    kind = (match[1] or match[3]).replace("24", "32")
    return np.dtype(f"{'>' if match[2] == 'b' else '<'}{kind[0]}{int(kind[1:]) // 8}")


def sample_bytes(datatype: str) -> int:
    return 6 if datatype.startswith("ci24") else 2 * _component(datatype).itemsize


class Extent(NamedTuple):
    """Bytes of a file."""

    path: PathLike
    address: int
    size: int


class Segment(NamedTuple):
    """Samples without a gap."""

    time: int
    length: int
    address: int
    path: PathLike


@dataclass
class SampleFile:
    """`named` is the file that the user named, and `beside` holds others that describe it."""

    named: Path
    format: str
    datatype: str
    channels: int
    segments: list[Segment]
    sample_rate: float | None = None
    carrier: float | None = None
    clock: Fraction | None = None
    """The date of the first sample, in seconds."""
    name: str = ""
    beside: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    read_bytes: Callable[[PathLike, int, int], bytes] = read_bytes

    def __post_init__(self) -> None:
        self.name = self.name or str(self.named)

    @classmethod
    def whole(cls, named: Path, form: str, datatype: str, channels: int, at: Extent) -> SampleFile:
        if not (length := at.size // (channels * sample_bytes(datatype))):
            raise ValueError(f"its {at.size} bytes hold no sample of {channels} × {datatype}")
        return cls(named, form, datatype, channels, [Segment(0, length, at.address, at.path)])

    @property
    def start(self) -> int:
        return self.segments[0].time

    @property
    def end(self) -> int:
        return self.segments[-1].time + self.segments[-1].length

    @property
    def paths(self) -> list[Path]:
        data = dict.fromkeys(each.path for each in self.segments)
        return [self.named, *self.beside, *(path for path in data if isinstance(path, Path))]

    @property
    def fits_int16(self) -> bool:
        component = _component(self.datatype)
        return component.kind != "f" and component.itemsize <= 2

    def read(self, time: int, channels: Sequence[int], out: Sequence[np.ndarray]) -> None:
        """Fills one array [sample, I or Q] per channel, of int16 or float32. Gaps give zeros."""
        count, stride = len(out[0]), self.channels * sample_bytes(self.datatype)
        index = max(0, bisect.bisect(self.segments, time, key=lambda each: each.time) - 1)
        done, step = 0, max(1, _READ_BYTES // stride)
        with reading(self.named):
            while done < count:
                segment = self.segments[index] if index < len(self.segments) else None
                place = time + done - segment.time if segment else done - count
                if segment and place >= segment.length:
                    index += 1
                    continue
                if segment and place >= 0:
                    size = min(count - done, segment.length - place, step)
                    raw = self.read_bytes(
                        segment.path, segment.address + place * stride, size * stride
                    )
                    if len(raw) < size * stride:
                        raise ValueError(f"the file was cut off at sample {time + done}")
                    self._convert(raw, channels, [row[done : done + size] for row in out])
                else:
                    size = min(count - done, -place)
                    for row in out:
                        row[done : done + size] = 0
                done += size

    def _convert(self, raw: bytes, channels: Sequence[int], out: Sequence[np.ndarray]) -> None:
        component = _component(self.datatype)
        if self.datatype.startswith("ci24"):
            lowest_byte = (0, 1) if self.datatype.endswith("be") else (1, 0)
            triples = np.frombuffer(raw, np.uint8).reshape(-1, 3)
            raw = np.pad(triples, [(0, 0), lowest_byte]).tobytes()
        # NumPy gathers whole samples several times as fast as pairs of numbers.
        whole = np.dtype(f"u{2 * component.itemsize}" if component.itemsize < 8 else "c16")
        samples = np.frombuffer(raw, whole).reshape(-1, self.channels)
        half_range = 2 ** (8 * component.itemsize - 1)
        for channel, row in zip(channels, out, strict=True):
            if component == row.dtype:
                row.view(whole)[:, 0] = samples[:, channel]
                continue
            values = np.ascontiguousarray(samples[:, channel]).view(component).reshape(-1, 2)
            if component.kind != "f":
                middle = half_range if component.kind == "u" else 0
                full_scale = 32768 if row.dtype.kind == "i" else 1
                values = (values - np.float64(middle)) * (full_scale / half_range)
            with np.errstate(over="ignore", invalid="ignore"):
                row[:] = values

    def apparent_datatype(self) -> str | None:
        _, length, address, path = max(self.segments, key=lambda each: each.length)
        size = length * self.channels * sample_bytes(self.datatype)
        return _apparent_datatype(Extent(path, address, size))


def _apparent_datatype(extent: Extent) -> str | None:
    """What the bytes look like, if that is clear: floats have few exponents, and whole numbers
    in the wrong byte order are spread over the whole range."""
    path, address, size = extent
    raw = b"".join(
        read_bytes(path, address + at, min(_PROBE_BYTES, size - at) // 16 * 16)
        for at in range(0, size, max(_PROBE_BYTES, size // _PROBES // 16 * 16))
    )
    for datatype in ("cf32_le", "cf32_be", "cf64_le", "cf64_be"):
        values = np.frombuffer(raw, _component(datatype))
        used = values.view(f"u{values.itemsize}") != 0
        # A double of few digits passes for a float and a zero.
        if min(used[::2].sum(), used[1::2].sum()) < max(32, used.sum() / 4):
            continue
        with np.errstate(invalid="ignore"):
            levels = abs(values[used])
            if np.mean((levels > 1e-12) & (levels < 1e8)) > 0.97:
                return datatype
    little, big = (abs(np.frombuffer(raw, order).astype(int)).sum() for order in ("<i2", ">i2"))
    return "ci16_le" if little < 0.7 * big else "ci16_be" if big < 0.7 * little else None


def open_raw(path: Path, sample_type: str | None, channels: int) -> SampleFile:
    """The type is the one given, or that of the suffix, or else what the content shows."""
    with reading(path):
        extent = Extent(path, 0, file_size(path))
        _limits.check_count("channels", channels, _limits.MAX_ANTENNAS)
        suffix = path.suffix[1:].lower()
        known_suffix = suffix in _ALIASES or _DATATYPE.fullmatch(suffix)
        name = sample_type or (suffix if known_suffix else _apparent_datatype(extent))
        if not name:
            raise ValueError("neither its name nor its content shows its type; give --sample-type")
        return SampleFile.whole(path, RAW, datatype_named(name), channels, extent)
