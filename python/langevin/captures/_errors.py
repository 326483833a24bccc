# SPDX-License-Identifier: GPL-3.0-or-later
"""Gives every failure to read a file one form: a ValueError that starts with the file's name."""

import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# What h5py, SciPy, NumPy and zipfile raise on damaged files.
_DAMAGE = (
    ArithmeticError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    UnboundLocalError,
    struct.error,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


class _NamedError(ValueError):
    """Already names its file."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (_NamedError, FileNotFoundError, PermissionError):
        raise
    except ValueError as error:
        raise _NamedError(f"{path}: {error}") from error
    except _DAMAGE as error:
        raise _NamedError(f"{path}: the file is truncated or damaged ({error})") from error


def file_size(path: Path) -> int:
    """Refuses folders, and pipes and devices, on which a read could wait for ever."""
    size = path.stat().st_size
    if not path.is_file():
        raise ValueError("it is a folder" if path.is_dir() else "it is not a regular file")
    if size == 0:
        raise ValueError("the file is empty")
    return size
