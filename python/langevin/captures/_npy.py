# SPDX-License-Identifier: GPL-3.0-or-later
"""Continuous samples in an array: a .npy file, or the one long variable of a .npz or .mat file."""

import io
import math
from pathlib import Path

import numpy as np

from . import _limits
from ._sample_file import Extent, SampleFile
from ._spool import Spool
from ._variables import Variables, read_npy_header

_SHAPES = "[antenna, sample] in either order, complex or with a last axis of I and Q"


def open_npy(path: Path) -> list[SampleFile]:
    with path.open("rb") as file:
        shape, fortran_order, dtype = read_npy_header(file)
        address = file.tell()
    size = math.prod(shape) * dtype.itemsize
    if not 0 < size <= path.stat().st_size - address or min(shape, default=0) < 1:
        raise ValueError(f"its array {list(shape)} is empty or cut off")
    if dtype.kind == "c":
        component = np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}")
    elif len(names := dtype.names or ()) == 2 and dtype == np.dtype([(n, dtype[0]) for n in names]):
        component = dtype[0]
    elif shape[-1] == 2 and not fortran_order:
        component, shape = dtype, shape[:-1]
    else:
        raise ValueError(f"its array is {dtype!s:.40} {list(shape)}; samples are {_SHAPES}")
    if component.str[1:] not in ("f2", "f4", "f8", "i1", "i2", "i4", "u1", "u2", "u4"):
        raise ValueError(f"its I and Q are {component!s:.40}; save them as complex64")
    datatype = f"c{component.kind}{8 * component.itemsize}"
    datatype += {"<": "_le", ">": "_be", "|": ""}[component.str[0]]
    return _antennas(path, "NumPy", datatype, shape, fortran_order, Extent(path, address, size))


def open_variable(variables: Variables) -> list[SampleFile]:
    """Of several long arrays, the one named rx... is taken."""
    names = [name for name, shape in variables.shapes.items() if max(shape, default=0) >= 64]
    names = [name for name in names if name.startswith("rx")] or names
    if len(names) != 1:
        found = ", ".join(f"{name} {list(shape)}" for name, shape in variables.shapes.items())
        raise ValueError(
            f"it must hold one array of samples, or one named rx...; it has {found[:200] or 'none'}"
        )
    samples = variables.numbers(names[0])
    if not samples.imag.any():
        if samples.shape[-1] != 2:
            raise ValueError(f"{names[0]} {list(samples.shape)} is real; samples are {_SHAPES}")
        samples = samples[..., 0] + 1j * samples[..., 1]
    extent = Spool(variables.path).add(io.BytesIO(samples.astype("<c8", copy=False).tobytes()))
    return _antennas(variables.path, variables.format, "cf32_le", samples.shape, False, extent)


def _antennas(
    path: Path, form: str, datatype: str, shape: tuple[int, ...], reverse: bool, extent: Extent
) -> list[SampleFile]:
    """The longer axis is time. `reverse` says that the first axis runs fastest."""
    axes = [length for length in (shape[::-1] if reverse else shape) if length > 1]
    if len(axes) > 2:
        raise ValueError(f"its array {list(shape)} has too many axes; samples are {_SHAPES}")
    slow, fast = [*axes, 1, 1][:2]
    _limits.check_count("antennas", min(slow, fast), _limits.MAX_ANTENNAS)
    if slow >= fast:
        return [SampleFile.whole(path, form, datatype, fast, extent)]
    size = extent.size // slow
    rows = [extent._replace(address=extent.address + row * size, size=size) for row in range(slow)]
    return [SampleFile.whole(path, form, datatype, 1, row) for row in rows]
