# SPDX-License-Identifier: GPL-3.0-or-later
"""Careful access to HDF5 files, and to attributes as RENEW's recorders store them."""

import math
from pathlib import Path

import h5py
import numpy as np

from . import _limits

_METADATA_CACHE_BYTES = 1 << 18
_SMALLEST_FILE = 96  # A superblock.


def open_hdf5(path: Path) -> h5py.File:
    try:
        # Each chunk is read once, so a chunk cache would only add a copy.
        file = h5py.File(path, "r", rdcc_nbytes=0)
    except BlockingIOError as error:
        raise ValueError("another program is still writing the file") from error
    except OSError as error:
        if error.errno:
            raise
        cause = (
            "the file is truncated"
            if "truncated" in str(error) or path.stat().st_size < _SMALLEST_FILE
            else "the file was never closed by its writer, or is damaged"
        )
        raise ValueError(f"{cause}; HDF5 says: {error}") from error
    limit_metadata_cache(file)
    return file


def limit_metadata_cache(file: h5py.File) -> None:
    """By default the cache of the chunk index grows with the file, by hundreds of megabytes."""
    config = file.id.get_mdc_config()
    config.set_initial_size = True
    config.initial_size = config.min_size = config.max_size = _METADATA_CACHE_BYTES
    file.id.set_mdc_config(config)


def member(group: h5py.Group, name: str) -> h5py.Group | h5py.Dataset | None:
    """The object `name`, if there is one. It must not lead to other files."""
    link = group.get(name, getlink=True)
    if link is None:
        return None
    if not isinstance(link, h5py.HardLink):
        raise ValueError(f"{name} is a link; only data in the file itself is read")
    found = group[name]
    if isinstance(found, h5py.Dataset):
        if found.external or found.is_virtual:
            raise ValueError(f"the data of {name} lies in other files")
        chunk_bytes = math.prod(found.chunks or ()) * found.dtype.itemsize
        _limits.check_bytes(f"a chunk of {name}", chunk_bytes, _limits.MAX_FRAME_BYTES)
    return found


def dataset(group: h5py.Group, name: str) -> h5py.Dataset | None:
    found = member(group, name)
    if found is not None and (not isinstance(found, h5py.Dataset) or found.shape is None):
        raise ValueError(f"{name} is not an array")
    return found


class Attributes:
    """Typed attributes of a group. One that is absent or empty gives the default, or None."""

    def __init__(self, group: h5py.Group) -> None:
        self._stored = group.attrs
        self._file_size = group.file.id.get_filesize()

    def __contains__(self, name: str) -> bool:
        return self._get(name) is not None

    def _get(self, name: str) -> np.ndarray | None:
        if name not in self._stored:
            return None
        declared = self._stored.get_id(name)
        if declared.shape is None or 0 in declared.shape:
            return None
        if declared.dtype.kind not in "iufbS" and not h5py.check_string_dtype(declared.dtype):
            raise ValueError(f"attribute {name} holds neither numbers nor text")
        _limits.check_array(name, declared.shape, declared.dtype.itemsize, self._file_size)
        return np.ravel(self._stored[name])

    def numbers(self, name: str) -> np.ndarray | None:
        values = self._get(name)
        if values is None:
            return None
        try:
            # Some counts are stored as decimal text.
            values = values.astype(float)
        except ValueError:
            raise ValueError(f"attribute {name} holds text, not numbers") from None
        if not (abs(values) < 1e15).all():
            raise ValueError(f"attribute {name} holds NaN or a number above 1e15")
        return values

    def integers(self, name: str) -> np.ndarray | None:
        values = self.numbers(name)
        if values is not None and (values % 1).any():
            raise ValueError(f"attribute {name} holds fractions, not whole numbers")
        return None if values is None else values.astype(np.int64)

    def integer(self, *names: str, default: int | None = None) -> int:
        """The first of `names` that is present; without a default, one must be."""
        for name in names:
            if (values := self.integers(name)) is not None:
                return int(values[0])
        if default is None:
            raise ValueError(f"attribute {names[0]} is missing")
        return default

    def complex_numbers(self, name: str) -> np.ndarray | None:
        values = self.numbers(name)
        if values is not None and len(values) % 2:
            raise ValueError(f"attribute {name} has {len(values)} values, not pairs of I and Q")
        return None if values is None else values.view(complex)

    def texts(self, name: str) -> list[str]:
        values = self._get(name)
        return [
            value.decode(errors="replace") if isinstance(value, bytes) else str(value)
            for value in ([] if values is None else values)
        ]

    def text(self, name: str) -> str:
        return next(iter(self.texts(name)), "")
