# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads sets of channel matrices from .npy, .mat and HDF5 files."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Collection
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
# How the names of a real and an imaginary part end.
_PARTS = (("_r", "_i"), ("re", "im"), ("real", "imag"), ("Re", "Im"), ("Real", "Imag"), ("r", "i"))


def load_channels(
    path: PathLike, axes: str = "fru", variable: str | None = None, normalise: str = "users"
) -> ChannelBank:
    """Reads the array `variable`, which need not be named if the file holds only one.

    `axes` has a letter for each axis of the array as NumPy or MATLAB shows it: r for antennas,
    u for users and f for every other. Arrays such as H_r and H_i are the parts
    of H. `normalise` gives unit mean energy to the columns of each
    user (perfect power control), of each of the "matrices", or of the whole "set".
    Matrices with a non-finite entry or a silent user are left out.
    """
    return read_channels(path, axes, variable, normalise)


def read_channels(
    path: PathLike, axes: str | None, variable: str | None, normalise: str
) -> ChannelBank:
    """Without `axes` it takes "fru", unless the shape speaks against that."""
    if axes is not None and sorted(axes.replace("f", "")) != ["r", "u"]:
        raise ValueError(f"axes must have one r, one u and any number of f, not {axes!r}")
    if normalise not in NORMALISATIONS:
        raise ValueError(f"normalise {normalise!r} is not one of {', '.join(NORMALISATIONS)}")
    with reading(Path(path)):
        array = _read(Path(path), variable)
        return ChannelBank(_normalise(_arrange(array, axes or _usual_axes(array)), normalise))


def _usual_axes(array: np.ndarray) -> str:
    """MATLAB's users keep the drops last, and would get more users than antennas."""
    if array.ndim == 3 and array.shape[0] >= array.shape[1] < array.shape[2]:
        doubt = (
            f"shape {list(array.shape)} gives {array.shape[1]} antennas and {array.shape[2]} "
            "users; for (antenna, user, drop) give --axes ruf, or confirm it with --axes fru"
        )
        if array.shape[2] > 2 * array.shape[1]:
            raise ValueError(doubt)
        warnings.warn(doubt, stacklevel=3)
    return "fru"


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

    def load(name: str) -> np.ndarray:
        _check_size(variables.shapes[name])
        return variables.numbers(name)

    names = [name for name, shape in variables.shapes.items() if math.prod(shape) > 1]
    return _load_chosen(names, variable, load)


def _read_hdf5(path: Path, variable: str | None, from_matlab: bool) -> np.ndarray:
    def load(name: str) -> np.ndarray:
        dataset = file[name]
        _check_size(dataset.shape)
        if dataset.external or dataset.is_virtual:
            raise ValueError("its data lies in other files")
        if dataset.dtype.itemsize > 16 or dataset.dtype.hasobject:
            raise ValueError(f"it holds {dataset.dtype}, not numbers")
        _limits.check_backed("channels", dataset.size * dataset.dtype.itemsize, file_size(path))
        array = dataset[()]
        if array.dtype.names in _PARTS:
            return _join(*(array[part] for part in array.dtype.names))
        return np.asarray(array)

    with h5py.File(path, "r") as file:
        if variable is None and "Data/Pilot_Samples" in file:
            raise ValueError("it is a capture; 'gr-langevin replay --save-channels' extracts them")
        names: list[str] = []
        file.visit(names.append)
        arrays = [n for n in names if isinstance(file[n], h5py.Dataset) and (file[n].size or 0) > 1]
        array = _load_chosen(arrays, variable and variable.lstrip("/"), load)
    return array.T if from_matlab else array


def _load_chosen(
    names: Collection[str], variable: str | None, load: Callable[[str], np.ndarray]
) -> np.ndarray:
    arrays = {name: [name] for name in names}
    for real, imaginary in _PARTS:
        for stem in [name.removesuffix(real) for name in arrays if name.endswith(real)]:
            parts, whole = [stem + real, stem + imaginary], stem.rstrip("_/") or real
            if parts[1] in arrays and whole not in arrays.keys() - parts and variable not in parts:
                del arrays[parts[0]], arrays[parts[1]]
                arrays[whole] = parts
    if variable is None and len(arrays) == 1:
        (variable,) = arrays
    if variable is None or variable not in arrays:
        problem = "name the variable" if variable is None else f"it has no array {variable!r}"
        raise ValueError(f"{problem}; its arrays are {sorted(arrays)!r:.200}")
    loaded = [load(name) for name in arrays[variable]]
    return _join(*loaded) if len(loaded) == 2 else loaded[0]


def _join(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    if real.shape != imaginary.shape or not {real.dtype.kind, imaginary.dtype.kind} <= set("cfi"):
        raise ValueError(
            f"a real part of {real.dtype} {list(real.shape)} and an imaginary part of "
            f"{imaginary.dtype} {list(imaginary.shape)} do not make one array"
        )
    return np.asarray(real + 1j * imaginary)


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
