# SPDX-License-Identifier: GPL-3.0-or-later
"""Output files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Raises ValueError unless `path` can become a file without replacing one of `inputs`."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: there is no folder {target.parent}")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise ValueError(f"cannot write {path}: no permission to write in {target.parent}")
    if not target.exists():
        return
    if not target.is_file():
        kind = "a folder" if target.is_dir() else "not a regular file"
        raise ValueError(f"cannot write {path}: it is {kind}")
    if any(os.path.exists(source) and target.samefile(source) for source in inputs):
        raise ValueError(f"cannot write {path}: it is also an input")


@contextmanager
def atomic_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yields a temporary path, which replaces `path` if the block ends without an exception.

    The temporary file has the suffix of `path`, for writers that choose a format by it.
    Close it before the block ends.
    """
    check_output(path, inputs)
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".partial-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        partial.touch(exist_ok=False)
        yield partial
        with partial.open("rb") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        # Name the user's file, not ours. Failed writes carry no name at all.
        if error.errno and error.filename in (None, partial, str(partial)):
            raise OSError(error.errno, os.strerror(error.errno), os.fspath(path)) from error
        if not error.errno:
            raise OSError(f"cannot write {os.fspath(path)}: {error}") from error
        raise
    finally:
        partial.unlink(missing_ok=True)
