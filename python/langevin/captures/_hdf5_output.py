# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes HDF5 files so that a full disk is an ordinary OSError.

After a failed write HDF5 cannot close its file, and crashes at exit. So it never learns of one.
"""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from ._hdf5 import limit_metadata_cache


class _ForgivingFile(io.FileIO):
    """From the first failure on, keeps what is written in memory, where it can be read back."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def write(self, buffer: Any) -> int:
        start, data, done = self.tell(), memoryview(buffer), 0
        try:
            while done < len(data) and not self._failure:
                done += os.pwrite(self.fileno(), data[done:], start + done)
        except OSError as error:
            self._failure = error
        if self._failure:
            self._unwritten.append((start, bytes(data)))
        self.seek(start + len(data))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        start, target = self.tell(), memoryview(buffer)
        content = bytearray(self.read(len(target)).ljust(len(target), b"\0"))
        for offset, data in self._unwritten:
            first, end = max(start, offset), min(start + len(target), offset + len(data))
            if first < end:
                content[first - start : end - start] = data[first - offset : end - offset]
        target.cast("B")[:] = content
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return size or 0


@contextmanager
def create_hdf5(path: Path) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """Yields the file, and a function that raises if a write has failed. Call it often."""
    with _ForgivingFile(path) as stream:
        with h5py.File(stream, "w", rdcc_nbytes=0) as file:
            limit_metadata_cache(file)
            yield file, stream.check
        stream.check()
