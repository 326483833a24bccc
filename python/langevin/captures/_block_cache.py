# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps what was last read from files, for a second reader that follows the first closely."""

import os
import threading
from collections import OrderedDict

from .._files import PathLike

_BLOCK_BYTES = 1 << 17


def read_bytes(path: PathLike, address: int, size: int) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return os.pread(file.fileno(), size, address)


class BlockCache:
    def __init__(self, size: int) -> None:
        self._blocks: OrderedDict[tuple[PathLike, int], bytes] = OrderedDict()
        self._capacity = size // _BLOCK_BYTES
        self._lock = threading.Lock()

    def read(self, path: PathLike, address: int, size: int) -> bytes:
        """As `read_bytes`."""
        end = address + size
        return b"".join(
            memoryview(self._block(path, at))[max(address - at, 0) : end - at]
            for at in range(address - address % _BLOCK_BYTES, end, _BLOCK_BYTES)
        )

    def _block(self, path: PathLike, address: int) -> bytes:
        with self._lock:
            block = self._blocks.pop((path, address), None)
            self._blocks[path, address] = block = block or read_bytes(path, address, _BLOCK_BYTES)
            if len(self._blocks) > self._capacity:
                self._blocks.popitem(last=False)
            return block
