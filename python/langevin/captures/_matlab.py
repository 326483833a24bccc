# SPDX-License-Identifier: GPL-3.0-or-later
"""Named arrays from MATLAB files of versions 5 to 7."""

import io
import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import BinaryIO

import numpy as np
import scipy.io

from ._variables import MAX_TEXT, Variables

_MATLAB_NUMBERS = ("double", "single", "int8", "int16", "int32", "int64")
_COMPRESSED = 15
_COMPLEX_FLAG = 0x800
_ELEMENT_TYPES = (*range(1, 8), 9, 12, 13, 16, 17, 18)


class MatlabVariables(Variables):
    format = "MATLAB"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        listed = scipy.io.whosmat(path, appendmat=False, chars_as_strings=False)
        if len({name for name, _, _ in listed}) < len(listed):
            raise ValueError("it holds two variables of one name")
        self._listed = {name: (index, shape) for index, (name, shape, _) in enumerate(listed)}
        self.shapes = {name: shape for name, shape, kind in listed if kind in _MATLAB_NUMBERS}
        self._texts = {
            name
            for name, shape, kind in listed
            if kind == "char" and 0 < math.prod(shape) <= MAX_TEXT
        }

    def _load(self, name: str) -> np.ndarray:
        with self.path.open("rb") as file:
            _check_element_types(file, *self._listed[name])
        with warnings.catch_warnings():
            # SciPy warns of an unreadable variable, and returns the message as its value.
            warnings.simplefilter("ignore")
            loaded = scipy.io.loadmat(self.path, appendmat=False, variable_names=[name])
        return np.asarray(loaded[name])

    def text(self, name: str) -> str:
        return "".join(map(str, self._load(name).ravel())) if name in self._texts else ""


def _check_element_types(file: BinaryIO, index: int, shape: tuple[int, ...]) -> None:
    """SciPy looks a variable's types up unchecked, so an unknown one crashes it now and then."""
    pair = struct.Struct("<2I" if file.read(128).endswith(b"IM") else ">2I")
    for _ in range(index):
        file.seek(pair.unpack(file.read(8))[1], io.SEEK_CUR)
    kind, size = pair.unpack(file.read(8))
    if kind == _COMPRESSED:
        up_to_last_tag = 4096 + 8 * math.prod(shape)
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
