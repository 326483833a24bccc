# SPDX-License-Identifier: GPL-3.0-or-later
"""What a SigMF description says about its samples, and recordings and collections in folders.

The `sigmf` package cannot be required, since Debian lacks it. Its reader also takes only one
recording from an archive. The tests read what it writes.
"""

import re
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from .. import _json
from .._json import whole_number
from . import _limits
from ._errors import file_size, reading
from ._sample_file import Extent, SampleFile, Segment, datatype_named, sample_bytes

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_STAMP = r"(.{10}).(.{8})(\.\d{1,18})?(?:([+-]\d\d):?(\d\d)?)?"


class Corrections(NamedTuple):
    """What the user says of the samples. It overrules the description."""

    sample_type: str | None = None
    channels: int = 1


def described_by(path: Path) -> Path:
    """Either file of a pair stands for the recording."""
    return _in_any_case(path.with_suffix(META)) if path.suffix.lower() == DATA else path


def _in_any_case(path: Path) -> Path:
    """Files from Windows, or from a memory card, may differ from their names in letter case."""
    if path.exists() or not path.parent.is_dir():
        return path
    alike = [each for each in path.parent.iterdir() if each.name.lower() == path.name.lower()]
    return next((each for each in alike if each.stem == path.stem), min(alike, default=path))


def read_json(extent: Extent) -> dict[str, Any]:
    _limits.check_bytes("its JSON", extent.size, _json.MAX_BYTES)
    with open(extent.path, "rb") as file:
        file.seek(extent.address)
        return _json.parse_object(file.read(extent.size))


def _whole(path: Path) -> Extent:
    with reading(path):
        return Extent(path, 0, file_size(path))


def _part(parent: dict[str, Any], key: str, kind: type, default: Any = None) -> Any:
    value = parent.get(key, default)
    if not isinstance(value, kind):
        wanted = {"dict": "an object", "list": "a list", "str": "text"}[kind.__name__]
        raise ValueError(f"{key} is missing" if value is None else f"{key} must be {wanted}")
    return value


def _file_name(name: Any) -> str:
    if not isinstance(name, str) or Path(name).name != name.removeprefix("./") or name in "..":
        raise ValueError(f"{name!r:.80} is not the name of a file in the same folder")
    return Path(name).name


def collected(collection: dict[str, Any]) -> list[str]:
    """The base names of a collection's recordings, in the order of the antennas."""
    streams = _part(_part(collection, "collection", dict), "core:streams", list)
    _limits.check_count("recordings", len(streams), _limits.MAX_ANTENNAS)
    # Early versions list pairs of name and hash.
    names = [each[0] if isinstance(each, list) and each else each for each in streams]
    names = [each.get("name") if isinstance(each, dict) else each for each in names]
    names = [re.sub(rf"(?i)\{META}$", "", _file_name(name)) for name in names]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"core:streams names {repeated[0]!r:.80} twice")
    return names


def open_collection(path: Path, corrections: Corrections) -> list[SampleFile]:
    files = []
    for name in collected(read_json(_whole(path))):
        # An archive unpacks each recording into a folder of its own.
        places = [
            _in_any_case(each / f"{name}{META}") for each in (path.parent, path.parent / name)
        ]
        files.append(open_pair(next(filter(Path.exists, places), places[0]), corrections))
        files[-1].beside.append(path)
    return files


def dataset_names(meta: dict[str, Any], base: str) -> list[str]:
    """Where the samples may be. Archives rename the file, but keep core:dataset as it was."""
    overall = _part(meta, "global", dict)
    if "core:dataset" in overall:
        return [_file_name(overall["core:dataset"]), base + DATA]
    if overall.get("core:metadata_only") not in (None, False):
        raise ValueError("it is marked core:metadata_only, so there are no samples")
    return [base + DATA]


def open_pair(path: Path, corrections: Corrections) -> SampleFile:
    with reading(path):
        meta = read_json(_whole(path))
        places = [_in_any_case(path.with_name(name)) for name in dataset_names(meta, path.stem)]
        data = next(filter(Path.exists, places), places[0])
        return describe(meta, path, _whole(data), corrections)


def describe(meta: dict[str, Any], named: Path, data: Extent, told: Corrections) -> SampleFile:
    overall = _part(meta, "global", dict)
    label = overall.get("core:datatype")
    datatype = datatype_named(told.sample_type or _part(overall, "core:datatype", str))
    stated = _count(overall, "core:num_channels", 1)
    channels = stated if told.channels == 1 else told.channels
    _limits.check_count("channels", channels, _limits.MAX_ANTENNAS)
    captures = _part(meta, "captures", list, []) or [{}]
    _limits.check_count("captures", len(captures), _limits.MAX_SEGMENTS)
    if not all(isinstance(capture, dict) for capture in captures):
        raise ValueError("each of captures must be an object")
    data = data._replace(size=data.size - _count(overall, "core:trailing_bytes"))
    stride = channels * sample_bytes(datatype)
    segments = _segments(captures, _count(overall, "core:offset"), stride, data)
    rate, carrier = _measure(overall, "core:sample_rate"), _measure(captures[0], "core:frequency")
    file = SampleFile(named, "SigMF", datatype, channels, segments, rate, carrier)
    file.clock = _seconds(captures[0].get("core:datetime"))
    if told.sample_type and datatype != str(label).lower():
        file.notes.append(f"--sample-type {datatype} overrules core:datatype {label!s:.20}")
    if channels != stated:
        file.notes.append(f"--channels {channels} overrules core:num_channels {stated}")
    if len({_measure(capture, "core:frequency") for capture in captures} - {None}) > 1:
        file.notes.append(f"the radio was retuned during {named.name}, as core:frequency says")
    return file


def _count(parent: dict[str, Any], key: str, default: int = 0) -> int:
    return whole_number(key, parent.get(key, default))


def _measure(parent: dict[str, Any], key: str) -> float | None:
    value = parent.get(key, 0)
    return float(value) if type(value) in (int, float) and 1 <= value < 1e15 else None


def _seconds(stamp: Any) -> Fraction | None:
    """Python's own parser drops the digits after the microseconds."""
    match = re.match(_STAMP, stamp.strip()) if isinstance(stamp, str) else None
    if not match:
        return None
    zone = f"{match[4]}:{match[5] or '00'}" if match[4] else "+00:00"
    try:
        whole = datetime.fromisoformat(f"{match[1]}T{match[2]}{zone}")
    except ValueError:
        return None
    return int(whole.timestamp()) + Fraction(match[3] or 0)


def _segments(
    captures: list[dict[str, Any]], offset: int, stride: int, data: Extent
) -> list[Segment]:
    """`core:offset` is the time of the first sample, and `core:global_index` shows where the radio
    dropped some."""
    starts = [_count(capture, "core:sample_start") for capture in captures]
    if starts != sorted(starts):
        raise ValueError("its captures are not in the order of core:sample_start")
    # Writers differ in whether their numbers include the offset.
    starts = [start - offset for start in starts] if starts[0] >= offset else starts
    segments: list[Segment] = []
    time, address, end = 0, data.address + starts[0] * stride, data.address + data.size
    for capture, start, following in zip(captures, starts, [*starts[1:], end], strict=True):
        address += _count(capture, "core:header_bytes")
        length = min(following - start, (end - address) // stride)
        if length > 0:
            expected = time if segments else offset + start
            time = max(time, _count(capture, "core:global_index", expected))
            segments.append(Segment(time, length, address, data.path))
            time, address = time + length, address + length * stride
    if not segments:
        raise ValueError("its captures hold no sample")
    return segments
