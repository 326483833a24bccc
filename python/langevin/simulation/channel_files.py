# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads sets of channel matrices from .npy, .mat and HDF5 files."""

from __future__ import annotations

import math
from collections.abc import Collection
from pathlib import Path

import h5py
import numpy as np

from .._files import PathLike
from ..captures import _limits
from ..captures._errors import file_size, reading
from ..captures._matlab import MatlabVariables
from .channels import ChannelBank

__all__ = ["load_channels"]

NORMALISATIONS = ("users", "matrices", "set")
_MAX_VALUES = 1 << 28


def load_channels(
    path: PathLike, axes: str = "fru", variable: str | None = None, normalise: str = "users"
) -> ChannelBank:
    """Reads the array `variable`, which need not be named if the file holds only one.

    `axes` has a letter for each axis of the array as NumPy or MATLAB shows it: r for antennas,
    u for users and f for every other. `normalise` gives unit mean energy to the columns of each
    user (perfect power control), of each of the "matrices", or of the whole "set".
    Matrices with a non-finite entry or a silent user are left out.
    """
    if sorted(axes.replace("f", "")) != ["r", "u"]:
        raise ValueError(f"axes must have one r, one u and any number of f, not {axes!r}")
    if normalise not in NORMALISATIONS:
        raise ValueError(f"normalise {normalise!r} is not one of {', '.join(NORMALISATIONS)}")
    with reading(Path(path)):
        return ChannelBank(_normalise(_arrange(_read(Path(path), variable), axes), normalise))


def _read(path: Path, variable: str | None) -> np.ndarray:
    file_size(path)  # refuses pipes and folders
    with path.open("rb") as file:
        magic = file.read(6)
    if magic == b"\x93NUMPY":
        array = np.load(path, mmap_mode="r")
        _check_size(array.shape)
        return array
    if h5py.is_hdf5(path):
        return _read_hdf5(path, variable, from_matlab=magic == b"MATLAB")
    if path.suffix.lower() != ".mat":
        raise ValueError("it is not a .npy, .mat or HDF5 file")
    variables = MatlabVariables(path)
    name = _choose([n for n, shape in variables.shapes.items() if math.prod(shape) > 1], variable)
    _check_size(variables.shapes[name])
    return variables.numbers(name)


def _read_hdf5(path: Path, variable: str | None, from_matlab: bool) -> np.ndarray:
    with h5py.File(path, "r") as file:
        if variable is None and "Data/Pilot_Samples" in file:
            raise ValueError("it is a capture; 'gr-langevin replay --save-channels' extracts them")
        names: list[str] = []
        file.visit(names.append)
        arrays = [n for n in names if isinstance(file[n], h5py.Dataset) and (file[n].size or 0) > 1]
        dataset = file[_choose(arrays, variable and variable.lstrip("/"))]
        _check_size(dataset.shape)
        if dataset.external or dataset.is_virtual:
            raise ValueError("its data lies in other files")
        if dataset.dtype.itemsize > 16 or dataset.dtype.hasobject:
            raise ValueError(f"it holds {dataset.dtype}, not numbers")
        _limits.check_backed("channels", dataset.size * dataset.dtype.itemsize, file_size(path))
        array = dataset[()]
    if array.dtype.names == ("real", "imag"):
        array = array["real"] + 1j * array["imag"]
    return array.T if from_matlab else array


def _choose(names: Collection[str], variable: str | None) -> str:
    if variable is None and len(names) == 1:
        return next(iter(names))
    if variable is None or variable not in names:
        problem = "name the variable" if variable is None else f"it has no array {variable!r}"
        raise ValueError(f"{problem}; its arrays are {sorted(names)!r:.200}")
    return variable


def _check_size(shape: tuple[int, ...]) -> None:
    if not 0 < math.prod(shape) <= _MAX_VALUES:
        raise ValueError(f"shape {list(shape)} must have from 1 to {_MAX_VALUES} values")


def _arrange(array: np.ndarray, axes: str) -> np.ndarray:
    if array.dtype.kind not in "cfi":
        raise ValueError(f"it holds {array.dtype}, not numbers")
    if array.ndim != len(axes):
        raise ValueError(f"axes {axes!r} do not fit shape {list(array.shape)}")
    array = np.moveaxis(array, (axes.index("r"), axes.index("u")), (-2, -1))
    return array.reshape(-1, *array.shape[-2:])


def _normalise(H: np.ndarray, scope: str) -> np.ndarray:
    energy = np.square(abs(H), dtype=np.float64).sum(axis=1, keepdims=True)
    usable = (np.isfinite(energy) & (energy > 0)).all(axis=(1, 2))
    if not usable.any():
        raise ValueError("every matrix has a non-finite entry or a silent user")
    averaged = {"users": (1,), "matrices": (2,), "set": (0, 2)}[scope]
    scale = np.sqrt(energy[usable].mean(axis=averaged, keepdims=True))
    return np.ascontiguousarray(H[usable] / scale, np.complex64)
