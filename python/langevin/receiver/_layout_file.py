# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame layout's JSON file: all its fields, or the arguments of `slotted` or `from_grid`."""

import difflib
import json
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import _json
from .._files import PathLike, atomic_output
from .._json import whole_number

FORMAT_VERSION = 2  # It added grids. Other layouts are written as 1, for older releases.
Reader = Callable[[str, Any], Any]


def _list(name: str, value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError(f"{name} must be a list, not {value!r:.40}")
    return value


def _numbers(name: str, value: Any) -> list[int]:
    return [whole_number(f"each of {name}", each) for each in _list(name, value)]


def _bins(name: str, value: Any) -> np.ndarray:
    return np.array(_numbers(name, value), int)


def _positions(name: str, value: Any) -> list[tuple[int, ...]]:
    pairs = [tuple(_numbers(name, _list(f"each of {name}", pair))) for pair in _list(name, value)]
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError(f"each of {name} must be [slot, sample]")
    return pairs


def _complex(name: str, value: Any, axes: int = 1) -> np.ndarray:
    if axes > 1:
        rows = [_complex(name, row, axes - 1) for row in _list(name, value)]
        if len({row.shape for row in rows}) != 1:
            raise ValueError(f"{name} is empty, or has rows of unequal length")
        return np.array(rows)
    pairs = [each if isinstance(each, list) else [each, 0] for each in _list(name, value)]
    for pair in pairs:
        if len(pair) != 2 or not all(type(x) in (int, float) and abs(x) < 1e15 for x in pair):
            raise ValueError(f"{name} must hold numbers or [real, imaginary], not {pair!r:.40}")
    return np.array([complex(*pair) for pair in pairs], complex)


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, not {value!r:.40}")
    return value


def _mask(name: str, value: Any) -> np.ndarray:
    rows = [_list(f"each of {name}", row) for row in _list(name, value)]
    if len({len(row) for row in rows}) != 1:
        raise ValueError(f"{name} is empty, or has rows of unequal length")
    if not all(type(each) in (bool, int) and each in (0, 1) for row in rows for each in row):
        raise ValueError(f"{name} must hold true and false, or 1 and 0")
    return np.array(rows, bool)


def schedule_of(name: str, value: Any) -> str:
    """In capitals and without spaces, which would count as slots."""
    letters = "".join(value.split()).upper() if isinstance(value, str) else ""
    if not letters or not set(letters) <= set("BGPUDNRCLS"):
        raise ValueError(f"{name} must be slot letters such as BGGPPUG, not {value!r:.40}")
    return letters


def _tones(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be an object, in braces")
    tones = _fields(value, _TONES, ("training", "data_bins"))
    size = len(tones["training"])
    for key in ("data_bins", "tracking_bins"):
        if not size or np.any(tones.get(key, 0) >= size):
            raise ValueError(f"{key} must lie below {size}, the length of training")
    return tones


_TONES: dict[str, Reader] = {
    "training": _complex,
    "data_bins": _bins,
    "tracking_bins": _bins,
    "tracking_values": _complex,
    "centred": _flag,
}
_SHARED: dict[str, Reader] = {
    "known_values": partial(_complex, axes=3),
    "frequency_domain": _flag,
}
_REQUIRED: dict[str, Reader] = {
    **dict.fromkeys(("cp_len", "slot_len", "frame_len", "max_offset"), whole_number),
    **dict.fromkeys(("pilot_repeats", "pilot_stride"), whole_number),
    "slot_times": _numbers,
    "pilots": _positions,
    "symbols": _positions,
    "tones": _tones,
}
_FULL: dict[str, Reader] = {
    **_REQUIRED,
    "pilot_values": partial(_complex, axes=2),
    "known_symbols": _positions,
    "data_mask": _mask,
    **_SHARED,
}
_GRID: dict[str, Reader] = {
    "known": partial(_complex, axes=3),
    "data": _mask,
    **dict.fromkeys(("cp_len", "guard"), whole_number),
}
_SLOTTED: dict[str, Reader] = {
    "schedule": schedule_of,
    "tones": _tones,
    **dict.fromkeys(("cp_len", "prefix", "postfix", "slot_len", "comb", "num_users"), whole_number),
    **_SHARED,
}


def _fields(
    given: Mapping[str, Any], readers: Mapping[str, Reader], required: Collection[str]
) -> dict[str, Any]:
    for key in given.keys() - readers.keys():
        close = difflib.get_close_matches(key[:40].lower(), [*readers, "schedule"], 1)
        advice = f"is it {close[0]}?" if close else f"the keys are {', '.join(readers)}"
        raise ValueError(f"it has the unknown key {key!r:.40}; {advice}")
    if missing := [key for key in required if given.get(key) is None]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    return {key: readers[key](key, value) for key, value in given.items() if value is not None}


def read(path: PathLike) -> dict[str, Any]:
    """Checked arguments: of `slotted` ("schedule"), of `from_grid` ("known"), or of the class."""
    if Path(path).exists() and not Path(path).is_file():
        raise ValueError("it is not a regular file")
    with Path(path).open("rb") as file:
        given = _json.parse_object(file.read(_json.MAX_BYTES + 1))
    version = whole_number("format_version", given.pop("format_version", 1), lowest=1)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"its format_version is {version}, and this release reads up to {FORMAT_VERSION}"
        )
    # With only keys of the short form, it is the schedule that was forgotten.
    if "schedule" in given or given.keys() <= _SLOTTED.keys():
        return _fields(given, _SLOTTED, ("schedule",))
    if given.keys() & {"known", "data"}:
        return _fields(given, _GRID, ("known", "data"))
    return _fields(given, _FULL, _REQUIRED)


def _plain(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind == "c":
        array = np.stack([array.real, array.imag], axis=-1)
    return array.tolist()


def _text(fields: Mapping[str, str], indent: str = "") -> str:
    """A line for each key."""
    lines = ",\n".join(f'{indent}  "{key}": {text}' for key, text in fields.items())
    return f"{{\n{lines}\n{indent}}}"


def write(path: PathLike, layout: Any) -> None:
    def texts(owner: Any, keys: Collection[str]) -> dict[str, str]:
        return {key: json.dumps(_plain(getattr(owner, key)), allow_nan=False) for key in keys}

    is_grid = layout.data_mask is not None
    fields = {
        "format_version": str(FORMAT_VERSION if is_grid else 1),
        **texts(layout, [k for k in _FULL if k != "tones" and (is_grid or k != "data_mask")]),
        "tones": _text(texts(layout.tones, [key for key in _TONES if key != "centred"]), "  "),
    }
    text = _text(fields) + "\n"
    if len(text) > _json.MAX_BYTES:
        raise ValueError(
            f"{path}: the layout takes {len(text)} bytes, and `load` reads up to {_json.MAX_BYTES}"
        )
    with atomic_output(path) as partial_path:
        partial_path.write_text(text)
