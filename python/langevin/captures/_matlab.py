# SPDX-License-Identifier: GPL-3.0-or-later
"""Named arrays from MATLAB files of versions 5 to 7."""

import io
import math
import os
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import scipy.io

from ._variables import MAX_TEXT, Variables

_MATLAB_NUMBERS = ("double", "single", "int8", "int16", "int32", "int64")
_HEADER = 128
_OPENING = 4096  # Holds a variable's class, dimensions and name.
_MAX_VARIABLES = 10_000
_ARRAY_CLASSES = (4, *range(6, 16))  # Text, and numbers.
_COMPRESSED = 15
_COMPLEX_FLAG = 0x800
_ELEMENT_TYPES = (*range(1, 8), 9, 12, 13, 16, 17, 18)


class MatlabVariables(Variables):
    format = "MATLAB"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._spans: dict[str, tuple[int, int]] = {}
        listed = []
        with path.open("rb") as file:
            self._header = file.read(_HEADER)
            for span, opening in _variables(file, self._header):
                alone = io.BytesIO(self._header + opening)
                for name, shape, kind in scipy.io.whosmat(alone, chars_as_strings=False):
                    self._spans[name] = span
                    listed.append((name, shape, kind))
        if len(self._spans) < len(listed):
            raise ValueError("it holds two variables of one name")
        self._all_shapes = {name: shape for name, shape, _ in listed}
        self.shapes = {name: shape for name, shape, kind in listed if kind in _MATLAB_NUMBERS}
        self._texts = {
            name
            for name, shape, kind in listed
            if kind == "char" and 0 < math.prod(shape) <= MAX_TEXT
        }

    def _load(self, name: str) -> np.ndarray:
        with self.path.open("rb") as file:
            start, size = self._spans[name]
            file.seek(start)
            alone = io.BytesIO(self._header + file.read(size))
        _check_element_types(alone, self._all_shapes[name])
        with warnings.catch_warnings():
            # SciPy warns of an unreadable variable, and returns the message as its value.
            warnings.simplefilter("ignore")
            loaded = scipy.io.loadmat(alone)
        return np.asarray(loaded[name])

    def text(self, name: str) -> str:
        return "".join(map(str, self._load(name).ravel())) if name in self._texts else ""


def _tag_format(header: bytes) -> struct.Struct:
    return struct.Struct("<2I" if header.endswith(b"IM") else ">2I")


def _variables(file: BinaryIO, header: bytes) -> Iterator[tuple[tuple[int, int], bytes]]:
    """Where each array lies, and its first bytes. SciPy fails on objects such as `string`."""
    if len(header) < _HEADER:
        raise EOFError("it ends within its header")
    pair, end = _tag_format(header), os.fstat(file.fileno()).st_size
    start = _HEADER
    for _ in range(_MAX_VARIABLES):
        if start >= end:
            return
        file.seek(start)
        tag = file.read(8)
        kind, size = pair.unpack(tag)
        body = file.read(min(size, 2 * _OPENING))
        opening = zlib.decompressobj().decompress(body, _OPENING) if kind == _COMPRESSED else b""
        opening = opening or tag + body
        if pair.unpack(opening[16:24])[0] & 0xFF in _ARRAY_CLASSES:
            yield (start, min(8 + size, end - start)), opening
        start += 8 + size
    raise ValueError(f"it holds more than {_MAX_VARIABLES} variables")


def _check_element_types(file: BinaryIO, shape: tuple[int, ...]) -> None:
    """SciPy looks a variable's types up unchecked, so an unknown one crashes it now and then."""
    pair = _tag_format(file.read(_HEADER))
    kind, size = pair.unpack(file.read(8))
    if kind == _COMPRESSED:
        up_to_last_tag = _OPENING + 8 * math.prod(shape)
        packed = file.read(min(size, 2 * up_to_last_tag))
        file = io.BytesIO(zlib.decompressobj().decompress(packed, up_to_last_tag))
        file.seek(8)
    flags, _ = pair.unpack(file.read(16)[8:])
    # Dimensions, name, real part, and perhaps an imaginary one.
    for _ in range(4 if flags & _COMPLEX_FLAG else 3):
        kind, size = pair.unpack(file.read(8))
        if kind & 0xFFFF not in _ELEMENT_TYPES:
            raise ValueError(f"the file is damaged: it holds an element of type {kind & 0xFFFF}")
        if kind <= 0xFFFF:  # Otherwise the data lies within the tag.
            file.seek(size + -size % 8, io.SEEK_CUR)
