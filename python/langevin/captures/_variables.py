# SPDX-License-Identifier: GPL-3.0-or-later
"""Named arrays from MATLAB files (v5 to v7.3) and NumPy's .npz, checked before they are loaded."""

import math
import zipfile
from abc import ABC, abstractmethod
from pathlib import Path
from typing import IO

import h5py
import numpy as np

from . import _hdf5, _limits
from ._errors import file_size, reading

MAX_TEXT = 64


class Variables(ABC):
    """`shapes` lists the numeric variables, as MATLAB or NumPy shows them."""

    format: str
    shapes: dict[str, tuple[int, ...]]

    def __init__(self, path: Path) -> None:
        self.path = path

    def numbers(self, name: str) -> np.ndarray:
        """The variable, as complex64."""
        _limits.check_array(name, self.shapes[name], 16, self.path.stat().st_size)
        with np.errstate(over="ignore", invalid="ignore"):
            values = self._load(name)
            if values.dtype.kind not in "cfiu" or values.size != math.prod(self.shapes[name]):
                raise ValueError(f"{name} is not a plain array of numbers")
            return values.astype(np.complex64, copy=False)

    @abstractmethod
    def text(self, name: str) -> str:
        """A short text variable, or "" if there is none."""

    @abstractmethod
    def _load(self, name: str) -> np.ndarray: ...


def read_npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type."""
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


class NpzVariables(Variables):
    format = "NumPy"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.shapes = {}
        self._texts = set()
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                if not member.endswith(".npy"):
                    continue
                with archive.open(member) as file:
                    shape, _, dtype = read_npy_header(file)
                if dtype.kind in "cfiu":
                    self.shapes[member[:-4]] = shape
                elif dtype.kind == "U" and shape in ((), (1,)) and dtype.itemsize <= 4 * MAX_TEXT:
                    self._texts.add(member[:-4])

    def _load(self, name: str) -> np.ndarray:
        with zipfile.ZipFile(self.path) as archive, archive.open(f"{name}.npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def text(self, name: str) -> str:
        return str(self._load(name).item()) if name in self._texts else ""


class Matlab73Variables(Variables):
    """These files are HDF5, with the axes reversed."""

    format = "MATLAB v7.3"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.shapes = {}
        self._texts = set()
        with _hdf5.open_hdf5(path) as file:
            for name in file:
                found = _hdf5.member(file, name)
                if not isinstance(found, h5py.Dataset) or not found.shape:
                    continue
                if _hdf5.Attributes(found).text("MATLAB_class") == "char":
                    if found.size <= MAX_TEXT and found.dtype == np.uint16:
                        self._texts.add(name)
                elif _is_numeric(found.dtype):
                    self.shapes[name] = found.shape[::-1]

    def _load(self, name: str) -> np.ndarray:
        with _hdf5.open_hdf5(self.path) as file:
            values = file[name][()].T
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def text(self, name: str) -> str:
        return "".join(map(chr, self._load(name).ravel())) if name in self._texts else ""


def _is_numeric(dtype: np.dtype) -> bool:
    if dtype.names == ("real", "imag"):
        return dtype.itemsize <= 16 and all(dtype[part].kind in "fi" for part in dtype.names)
    return dtype.kind in "cfi"


def open_variables(path: Path) -> Variables | None:
    """The arrays of a MATLAB or NumPy file; None for a recorder's HDF5 file."""
    with reading(path):
        file_size(path)
        with path.open("rb") as file:
            start = file.read(10)
        if start.startswith(b"\x89HDF") or h5py.is_hdf5(path):
            is_matlab = start.startswith(b"MATLAB") or path.suffix.lower() == ".mat"
            return Matlab73Variables(path) if is_matlab else None
        if start == b"MATLAB 7.3":
            raise ValueError("the file is truncated or damaged: no HDF5 follows its MATLAB header")
        if start.startswith(b"PK"):
            return NpzVariables(path)
        if start.startswith(b"MATLAB"):
            from ._matlab import MatlabVariables  # SciPy is slow to import.

            return MatlabVariables(path)
        raise ValueError(
            "it is not an HDF5, MATLAB (v5 or later), NumPy, WAV, File Meta Sink or SigMF file; "
            "raw samples need --layout"
        )
