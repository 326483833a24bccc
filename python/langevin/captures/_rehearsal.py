# SPDX-License-Identifier: GPL-3.0-or-later
"""Lets a child process open a file first.

HDF5 and SciPy trust a file's inner structure, and some damage makes them crash, loop for ever or
fill gigabytes. Forking is safe only without threads, which even NumPy starts. A process that has
some leaves the forking to a helper that has none.
"""

import atexit
import faulthandler
import functools
import json
import os
import resource
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py

from . import _hdf5
from ._errors import file_size
from ._open import find_truth, open_format
from ._samples import stream_format
from ._variables import open_variables

_CPU_SECONDS = 5
_BYTES_PER_SECOND = 10_000_000
_MOST_CPU_SECONDS = 300
_ATTRIBUTE_BYTES = 256 << 20
_BAD_ATTRIBUTE = 3
_SERVE = f"from {__name__} import serve; serve()"


def fatal_damage(path: Path) -> str | None:
    """The refusal of a file that would end or hang this process. Other faults are left alone."""
    if not _is_for_fragile_parser(path):
        return None
    seconds = min(_CPU_SECONDS + path.stat().st_size // _BYTES_PER_SECOND, _MOST_CPU_SECONDS)
    alone = len(os.listdir("/proc/self/task")) == 1
    status = (_try_in_child if alone else _ask_helper)(str(path.absolute()), seconds)
    if status == _BAD_ATTRIBUTE:
        return f"{path}: the file is damaged; an attribute cannot be read"
    if status >= 0:
        return None
    effect = "never ends" if -status == signal.SIGXCPU else f"crashes ({signal.strsignal(-status)})"
    return f"{path}: the file is damaged; reading it {effect}"


def _is_for_fragile_parser(path: Path) -> bool:
    try:
        form = stream_format(path)
        return form in ("HDF5", "MATLAB") or (form is None and h5py.is_hdf5(path))
    except Exception:  # Refused when its turn comes.
        return False


def _try_in_child(name: str, seconds: int) -> int:
    """The child's exit status, or minus its signal."""
    if (child := os.fork()) == 0:
        try:
            _confine(seconds)
            if _has_unreadable_attribute(Path(name)):
                os._exit(_BAD_ATTRIBUTE)
            _read_structure(Path(name))
        finally:
            os._exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


@functools.cache
def _helper() -> subprocess.Popen[str]:
    """It ends with its input, and so with us."""
    alone = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    helper = subprocess.Popen(
        [sys.executable, "-c", f"import sys; sys.path[:] = {sys.path!r}; {_SERVE}"],
        env=os.environ | alone,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    )
    atexit.register(helper.communicate)
    return helper


def _ask_helper(name: str, seconds: int) -> int:
    helper = _helper()
    assert helper.stdin and helper.stdout
    with suppress(BrokenPipeError):
        print(json.dumps([name, seconds]), file=helper.stdin, flush=True)
    if not (status := helper.stdout.readline()):
        _helper.cache_clear()
        raise RuntimeError(f"{name}: the process that tries each file first has ended")
    return int(status)


def serve() -> None:
    for line in sys.stdin:
        print(_try_in_child(*json.loads(line)), flush=True)


def _confine(seconds: int) -> None:
    with suppress(ValueError):  # A lower limit may be in force already.
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 1))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    faulthandler.disable()
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)


@contextmanager
def _memory_limited(more_bytes: int) -> Iterator[None]:
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    with suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_AS, (used + more_bytes, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, (soft, hard))


def _has_unreadable_attribute(path: Path) -> bool:
    """HDF5 clears as much memory as a text claims to need, before it looks for the text."""
    with suppress(Exception):
        file_size(path)
        with _hdf5.open_hdf5(path) as file, _memory_limited(_ATTRIBUTE_BYTES):
            for key in file:
                if (found := _hdf5.member(file, key)) is None:
                    continue
                attributes = _hdf5.Attributes(found)
                for name in found.attrs:
                    try:
                        attributes.texts(name)
                    except (OSError, MemoryError):
                        return True
                    except Exception:  # Refused later, if it is needed.
                        continue
    return False


def _read_structure(path: Path) -> None:
    if (variables := open_variables(path)) is not None:
        for name in variables.shapes:
            with suppress(Exception):
                variables.numbers(name)
        variables.text("modulation")
        return
    with open_format([path]) as capture:
        capture.read(capture.frames[-1])
        find_truth(capture)
        capture._details()
