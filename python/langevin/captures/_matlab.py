# SPDX-License-Identifier: GPL-3.0-or-later
"""Named arrays from MATLAB files of versions 5 to 7."""

import math
import warnings
from pathlib import Path

import numpy as np
import scipy.io

from ._variables import MAX_TEXT, Variables

_MATLAB_NUMBERS = ("double", "single", "int8", "int16", "int32", "int64")


class MatlabVariables(Variables):
    format = "MATLAB"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        listed = scipy.io.whosmat(path, appendmat=False, chars_as_strings=False)
        if len({name for name, _, _ in listed}) < len(listed):
            raise ValueError("it holds two variables of one name")
        self.shapes = {name: shape for name, shape, kind in listed if kind in _MATLAB_NUMBERS}
        self._texts = {
            name
            for name, shape, kind in listed
            if kind == "char" and 0 < math.prod(shape) <= MAX_TEXT
        }

    def _load(self, name: str) -> np.ndarray:
        with warnings.catch_warnings():
            # SciPy warns of an unreadable variable, and returns the message as its value.
            warnings.simplefilter("ignore")
            loaded = scipy.io.loadmat(self.path, appendmat=False, variable_names=[name])
        return np.asarray(loaded[name])

    def text(self, name: str) -> str:
        return "".join(map(str, self._load(name).ravel())) if name in self._texts else ""
