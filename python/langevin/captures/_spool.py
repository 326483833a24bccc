# SPDX-License-Identifier: GPL-3.0-or-later
"""A temporary file for samples that cannot be read where they are: compressed, or in MATLAB's."""

import os
import tempfile
import weakref
from pathlib import Path
from typing import IO

from . import _limits
from ._sample_file import Extent

_COPY_BYTES = 1 << 20


class Spool:
    """It has no name, so not even a kill leaves it behind. It lasts as long as its extents."""

    def __init__(self, source: Path) -> None:
        self._source_size = source.stat().st_size
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __fspath__(self) -> str:
        return f"/proc/self/fd/{self._file.fileno()}"

    def add(self, content: IO[bytes]) -> Extent:
        address = self._file.tell()
        while piece := content.read(_COPY_BYTES):
            _limits.check_backed("its content", self._file.tell(), self._source_size)
            try:
                self._file.write(piece)
                self._file.flush()
            except OSError as error:
                raise ValueError(
                    f"it cannot be unpacked in {tempfile.gettempdir()} "
                    f"({os.strerror(error.errno or 0)}); set TMPDIR to another folder"
                ) from error
        return Extent(self, address, self._file.tell() - address)
