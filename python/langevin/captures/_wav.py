# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV and RF64 files. Each pair of channels is one antenna's I and Q."""

import struct
from pathlib import Path
from typing import BinaryIO

from . import _limits
from ._sample_file import Extent, SampleFile

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {
    **{(_PCM, bits): f"i{bits}" for bits in (16, 24, 32)},
    **{(_FLOAT, bits): f"f{bits}" for bits in (32, 64)},
    (_PCM, 8): "u8",
}
_UNKNOWN_SIZE = 0xFFFFFFFF
_MAX_CHUNKS = 1000


def open_wav(path: Path) -> SampleFile:
    with path.open("rb") as file:
        order = ">" if file.read(12).startswith(b"RIFX") else "<"
        chunks, size = _chunks_before_data(file, order)
        address = file.tell()
    if b"fmt " not in chunks:
        raise ValueError("its WAV header has no fmt chunk before the samples")
    coding, channels, rate, _, stride, _ = struct.unpack_from(f"{order}2H2I2H", chunks[b"fmt "])
    if coding == _EXTENSIBLE:
        (coding,) = struct.unpack_from(f"{order}I", chunks[b"fmt "], 24)
    if channels % 2 or not channels:
        raise ValueError(f"this WAV file has {channels} channel(s); each antenna needs I and Q")
    _limits.check_count("antennas", channels // 2, _limits.MAX_ANTENNAS)
    kind = _KINDS.get((coding, 8 * stride // channels))
    if kind is None or stride % channels:
        raise ValueError(
            f"its WAV samples have coding {coding} and {8 * stride / channels:g} bits; "
            "only plain integers and floats are read"
        )
    if size == _UNKNOWN_SIZE and b"ds64" in chunks:
        (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)

    notes, rest = [], path.stat().st_size - address
    if size in (0, _UNKNOWN_SIZE) or size > rest:
        notes.append(f"{path.name} was cut off or never closed; it is read to its end")
        size = rest
    size += (rest - size) >> 32 << 32  # Some writers let the size wrap around at 4 GiB.
    datatype = f"c{kind}" + ("" if kind == "u8" else "_be" if order == ">" else "_le")
    opened = SampleFile.whole(path, "WAV", datatype, channels // 2, Extent(path, address, size))
    opened.sample_rate, opened.notes = float(rate) or None, notes
    return opened


def _chunks_before_data(file: BinaryIO, order: str) -> tuple[dict[bytes, bytes], int]:
    """The start of each, and the stated size of the samples, at which `file` is left."""
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MAX_CHUNKS):
        if len(header := file.read(8)) < 8:
            break
        name, size = struct.unpack(f"{order}4sI", header)
        if name == b"data":
            return chunks, size
        following = file.tell() + size + size % 2
        chunks[name] = file.read(min(size, 64))
        file.seek(following)
    raise ValueError("this WAV file has no data chunk")
