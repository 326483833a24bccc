# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF recordings, collections and archives.

The `sigmf` package is not used: it maps a recording whole, and checksums it when opening.
"""

import tarfile
from itertools import islice
from pathlib import Path
from typing import Any

from .. import _json
from .._json import whole_number
from . import _limits
from ._errors import file_size, reading
from ._sample_file import SampleFile, Segment, datatype_named, sample_bytes

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_MAX_SEGMENTS = 1_000_000
_MAX_MEMBERS = 10_000


def is_sigmf(path: Path) -> bool:
    return any(suffix.startswith(".sigmf") for suffix in path.suffixes[-2:])


def described_by(path: Path) -> Path:
    """Either file of a pair stands for the recording."""
    return path.with_suffix(_META) if path.suffix == _DATA else path


def open_sigmf(path: Path) -> list[SampleFile]:
    with reading(path):
        if path.suffix == ".sigmf":
            return _open_archive(path)
        if path.suffix == ".sigmf-collection":
            return [_open_pair(meta) for meta in _collected(path)]
        if path.suffix not in (_META, _DATA):
            raise ValueError("a compressed SigMF archive cannot be streamed; unpack it first")
        return [_open_pair(described_by(path))]


def _read_json(path: Path) -> dict[str, Any]:
    _limits.check_bytes("its JSON", file_size(path), _json.MAX_BYTES)
    return _json.parse_object(path.read_bytes())


def _part(parent: dict[str, Any], key: str, kind: type, default: Any = None) -> Any:
    value = parent.get(key, default)
    if not isinstance(value, kind):
        wanted = {"dict": "an object", "list": "a list", "str": "text"}[kind.__name__]
        raise ValueError(f"{key} is missing" if value is None else f"{key} must be {wanted}")
    return value


def _beside(path: Path, name: Any) -> Path:
    if not isinstance(name, str) or Path(name).name != name or name in ("", ".."):
        raise ValueError(f"{name!r:.80} is not the name of a file in the same folder")
    return path.with_name(name)


def _collected(path: Path) -> list[Path]:
    streams = _part(_part(_read_json(path), "collection", dict), "core:streams", list)
    _limits.check_count("recordings", len(streams), _limits.MAX_ANTENNAS)
    # Early versions list pairs of name and hash.
    names = [each[0] if isinstance(each, list) and each else each for each in streams]
    names = [each.get("name") if isinstance(each, dict) else each for each in names]
    return [Path(f"{_beside(path, name)}".removesuffix(_META) + _META) for name in names]


def _open_pair(path: Path) -> SampleFile:
    with reading(path):
        meta = _read_json(path)
        overall = _part(meta, "global", dict)
        if overall.get("core:metadata_only"):
            raise ValueError("it is marked core:metadata_only, so there are no samples")
        data = _beside(path, overall.get("core:dataset", path.with_suffix(_DATA).name))
        with reading(data):
            size = file_size(data)
        return _describe(meta, path, data, 0, size)


def _open_archive(path: Path) -> list[SampleFile]:
    total = file_size(path)
    with tarfile.open(path, "r:") as archive:
        members = {each.name: each for each in islice(archive, _MAX_MEMBERS) if each.isfile()}
        names = [name for name in members if name.endswith(_META)]
        _limits.check_count("recordings", len(names), _limits.MAX_ANTENNAS)
        files = []
        for name in names:
            data = members.get(name.removesuffix(_META) + _DATA)
            if data is None or data.issparse() or data.offset_data + data.size > total:
                raise ValueError(f"the samples of {name} are missing, cut off or stored sparsely")
            stored = archive.extractfile(members[name])
            assert stored is not None
            meta = _json.parse_object(stored.read(_json.MAX_BYTES + 1))
            files.append(_describe(meta, path, path, data.offset_data, data.size))
    return files


def _describe(meta: dict[str, Any], named: Path, data: Path, address: int, size: int) -> SampleFile:
    overall = _part(meta, "global", dict)
    datatype = datatype_named(_part(overall, "core:datatype", str))
    channels = _count(overall, "core:num_channels", 1)
    _limits.check_count("channels", channels, _limits.MAX_ANTENNAS)
    captures = _part(meta, "captures", list, []) or [{}]
    _limits.check_count("captures", len(captures), _MAX_SEGMENTS)
    if not all(isinstance(capture, dict) for capture in captures):
        raise ValueError("each of captures must be an object")
    end = address + size - _count(overall, "core:trailing_bytes")
    stride = channels * sample_bytes(datatype)
    segments = _segments(captures, _count(overall, "core:offset"), stride, address, end)
    rate, carrier = _measure(overall, "core:sample_rate"), _measure(captures[0], "core:frequency")
    return SampleFile(named, data, datatype, channels, segments, True, rate, carrier)


def _count(parent: dict[str, Any], key: str, default: int = 0) -> int:
    return whole_number(key, parent.get(key, default))


def _measure(parent: dict[str, Any], key: str) -> float | None:
    value = parent.get(key, 0)
    return float(value) if type(value) in (int, float) and 1 <= value < 1e15 else None


def _segments(
    captures: list[dict[str, Any]], offset: int, stride: int, address: int, end: int
) -> list[Segment]:
    """`core:global_index` shows where the radio dropped samples."""
    starts = [_count(capture, "core:sample_start") for capture in captures]
    if starts != sorted(starts):
        raise ValueError("its captures are not in the order of core:sample_start")
    # Writers differ in whether their numbers include the offset.
    starts = [start - offset for start in starts] if starts[0] >= offset else starts
    segments: list[Segment] = []
    time = 0
    address += starts[0] * stride
    for capture, start, following in zip(captures, starts, [*starts[1:], end], strict=True):
        address += _count(capture, "core:header_bytes")
        length = min(following - start, (end - address) // stride)
        if length > 0:
            time = max(time, _count(capture, "core:global_index", time if segments else start))
            segments.append(Segment(time, length, address))
            time, address = time + length, address + length * stride
    if not segments:
        raise ValueError("its captures hold no sample")
    return segments
