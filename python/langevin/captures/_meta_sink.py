# SPDX-License-Identifier: GPL-3.0-or-later
"""Files of GNU Radio's File Meta Sink, with headers among the samples or in NAME.hdr.

The headers are serialised PMT dictionaries. Reading their few keys here needs no GNU Radio.
"""

import math
import struct
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

from . import _limits
from ._errors import file_size, reading
from ._sample_file import SampleFile, Segment, sample_bytes

FORMAT = "File Meta Sink"
_FIXED_BYTES = 149
_MAX_HEADER_BYTES = 1 << 20
# By gr_file_types. Its "long" has four bytes.
_DATATYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 3: "ci32_le", 5: "cf32_le", 6: "cf64_le"}
# What follows each key: PMT's type tags, and the numbers.
_LAYOUTS = {
    "strt": ">xQ",
    "bytes": ">xQ",
    "size": ">xi",
    "type": ">xi",
    "cplx": ">B",
    "rx_rate": ">xd",
    "rx_time": ">6xQxd",
}
_TRUE, _DOUBLE = 0, b"\x04"


def detached_header(path: Path) -> Path:
    return Path(f"{path}.hdr")


def open_meta_sink(path: Path, detached: bool) -> SampleFile:
    headers, total = detached_header(path) if detached else path, file_size(path)
    segments: list[Segment] = []
    first: dict[str, Any] = {}
    time = 0
    with reading(headers):
        for header, address in _headers(headers, detached):
            if not first or not segments:
                first = header
                datatype, channels = _sample_type(header)
                stride = channels * sample_bytes(datatype)
            if header["bytes"] and not math.isclose(header["rx_rate"], first["rx_rate"]):
                raise ValueError(
                    f"its sample rate changes from {first['rx_rate']:g} to {header['rx_rate']:g}"
                )
            # The sink fills in a segment's size only when it ends.
            size = total - address if header["last"] and not header["bytes"] else header["bytes"]
            if (length := min(size, total - address) // stride) > 0:
                stated = _time_in_samples(header)
                time = stated if not segments or stated > time + 1 else time
                segments.append(Segment(time, length, address, path))
                time += length
    if not segments:
        raise ValueError("its File Meta Sink headers describe no sample")
    rate = first["rx_rate"] if first["rx_rate"] > 1 else None
    opened = SampleFile(path, FORMAT, datatype, channels, segments, rate, first["rx_freq"])
    opened.beside = [headers]
    return opened


def _headers(path: Path, detached: bool) -> Iterator[tuple[dict[str, Any], int]]:
    """Each header, and the address of its samples."""
    place, address, end = 0, 0, file_size(path)
    with path.open("rb") as file:
        for _ in range(_limits.MAX_SEGMENTS):
            if place + _FIXED_BYTES > end:
                return
            file.seek(place)
            header = _parse(file.read(_FIXED_BYTES), place)
            header["rx_freq"] = _frequency(file.read(header["strt"] - _FIXED_BYTES))
            place += header["strt"]
            address = address if detached else place
            place += 0 if detached else header["bytes"]
            file.seek(min(place, end))
            header["last"] = place >= end or not (header["bytes"] or _is_header(file.read(149)))
            yield header, address
            if header["last"]:
                return
            address += header["bytes"]
    raise ValueError(f"it has more than {_limits.MAX_SEGMENTS} headers")


def _key(name: str) -> bytes:
    return struct.pack(">BH", 2, len(name)) + name.encode()


def _is_header(content: bytes) -> bool:
    return all(_key(name) in content for name in _LAYOUTS)


def _parse(content: bytes, place: int) -> dict[str, Any]:
    if not _is_header(content):
        raise ValueError(f"the File Meta Sink header at byte {place} is damaged")
    header: dict[str, Any] = {}
    for name, layout in _LAYOUTS.items():
        values = struct.unpack_from(layout, content.partition(_key(name))[2])
        header[name] = values if name == "rx_time" else values[0]
    sane = 0 <= header["rx_rate"] < 1e15 and abs(header["rx_time"][1]) < 1e15
    if not sane or not _FIXED_BYTES <= header["strt"] <= _MAX_HEADER_BYTES:
        raise ValueError(f"the File Meta Sink header at byte {place} is damaged")
    return header


def _frequency(extras: bytes) -> float | None:
    value = extras.partition(_key("rx_freq") + _DOUBLE)[2][:8]
    hertz = struct.unpack(">d", value)[0] if len(value) == 8 else 0
    return hertz if 1 <= hertz < 1e15 else None


def _time_in_samples(header: dict[str, Any]) -> int:
    seconds, fraction = header["rx_time"]
    return round((seconds + Fraction(fraction)) * Fraction(header["rx_rate"]))


def _sample_type(header: dict[str, Any]) -> tuple[str, int]:
    """The items of a vector are antennas. Shorts and bytes are how GNU Radio holds I and Q."""
    if (datatype := _DATATYPES.get(header["type"])) is None:
        raise ValueError(f"its File Meta Sink header gives the unknown type {header['type']}")
    if header["cplx"] != _TRUE and datatype not in ("ci8", "ci16_le"):
        raise ValueError("its File Meta Sink header says real samples; the receiver needs I and Q")
    size, one = header["size"], sample_bytes(datatype)
    if size % one and 2 * size != one:
        raise ValueError(f"its File Meta Sink header gives items of {size} bytes for {datatype}")
    _limits.check_count("channels", -(-size // one), _limits.MAX_ANTENNAS)
    return datatype, -(-size // one)
