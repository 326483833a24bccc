# SPDX-License-Identifier: GPL-3.0-or-later
"""What a file may declare. Every reader checks these before it allocates."""

import math
from collections.abc import Sequence

from .. import _native

MAX_ANTENNAS: int = _native.max_antennas
MAX_USERS: int = _native.max_users
MAX_FFT_SIZE = 8192
MAX_SLOTS = 4096
MAX_FRAMES = 100_000_000
MAX_SEGMENTS = 1_000_000
MAX_FRAME_BYTES = 1 << 30
# Arrays that are loaded whole: MATLAB variables, .npz members and periodic truth.
MAX_ARRAY_BYTES = 1 << 31
# Recorders allocate a few thousand frames ahead.
MAX_UNWRITTEN_FRAMES = 1_000_000

# Compression and unwritten chunks let a small file stand for much data, but not without end.
_FREE_BYTES = 64 << 20
_MAX_EXPANSION = 200


def check_count(what: str, count: int, limit: int) -> None:
    if not 1 <= count <= limit:
        raise ValueError(f"it declares {count} {what}; from 1 to {limit} are supported")


def check_bytes(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"{what} would take {size} bytes; the limit is {limit}")


def check_backed(what: str, size: int, file_size: int) -> None:
    """Refuses a small file that declares huge dimensions."""
    if size > _FREE_BYTES + _MAX_EXPANSION * file_size:
        raise ValueError(f"it declares {size} bytes for {what}, but has only {file_size} bytes")


def check_array(name: str, shape: Sequence[int], itemsize: int, file_size: int) -> None:
    what = f"{name} {list(shape)}"
    if min(shape, default=1) < 1:
        raise ValueError(f"{what} is empty")
    check_bytes(what, math.prod(shape) * itemsize, MAX_ARRAY_BYTES)
    check_backed(what, math.prod(shape) * itemsize, file_size)
