# SPDX-License-Identifier: GPL-3.0-or-later
"""Gives every failure to read a file one form: a ValueError that starts with the file's name."""

import struct
import tarfile
import tokenize
import traceback
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_DAMAGE = (EOFError, OSError, struct.error, tarfile.TarError, zipfile.BadZipFile, zlib.error)
# On damaged files these parsers raise more. Raised anywhere else, the same is a fault of ours.
_PARSERS = (
    *("h5py", "scipy.io", "tarfile", "zipfile"),
    *("numpy.lib.format", "numpy.lib.npyio", "numpy.lib._format", "numpy.lib._npyio"),
)
_PARSER_FAILURES = (
    ArithmeticError,
    LookupError,
    RuntimeError,
    SyntaxError,
    TypeError,
    UnboundLocalError,
    tokenize.TokenError,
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
    except (*_DAMAGE, *_PARSER_FAILURES) as error:
        if not isinstance(error, _DAMAGE) and not _raised_by_parser(error):
            raise
        raise _NamedError(f"{path}: the file is truncated or damaged ({error})") from error


def _raised_by_parser(error: Exception) -> bool:
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__", "").startswith(_PARSERS) for frame, _ in frames)


def file_size(path: Path) -> int:
    """Refuses folders, and pipes and devices, on which a read could wait for ever."""
    size = path.stat().st_size
    if not path.is_file():
        raise ValueError("it is a folder" if path.is_dir() else "it is not a regular file")
    if size == 0:
        raise ValueError("the file is empty")
    return size
