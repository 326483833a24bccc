# SPDX-License-Identifier: GPL-3.0-or-later
"""Lets a child process open a file first.

HDF5 and SciPy trust a file's inner structure, and some damage makes them crash or loop for ever.
It forks, so it is for the commands, which call it before they start threads.
"""

import faulthandler
import os
import resource
import signal
from contextlib import closing, suppress
from pathlib import Path

from ._open import find_truth, open_format, open_variables
from ._trace_file import TraceFile

_CPU_SECONDS = 5
_BYTES_PER_SECOND = 10_000_000
_MOST_CPU_SECONDS = 300


def fatal_damage(path: Path) -> str | None:
    """The refusal of a file that would end or hang this process. Other faults are left alone."""
    if (child := os.fork()) == 0:
        try:
            _confine(path)
            _read_structure(path)
        finally:
            os._exit(0)
    status = os.waitpid(child, 0)[1]
    if not os.WIFSIGNALED(status):
        return None
    number = os.WTERMSIG(status)
    effect = "never ends" if number == signal.SIGXCPU else f"crashes ({signal.strsignal(number)})"
    return f"{path}: the file is damaged; reading it {effect}"


def _confine(path: Path) -> None:
    seconds = min(_CPU_SECONDS + path.stat().st_size // _BYTES_PER_SECOND, _MOST_CPU_SECONDS)
    with suppress(ValueError):  # A lower limit may be in force already.
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 1))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    faulthandler.disable()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


def _read_structure(path: Path) -> None:
    if (variables := open_variables(path)) is not None:
        for name in variables.shapes:
            with suppress(Exception):
                variables.numbers(name)
        variables.text("modulation")
        return
    with closing(TraceFile(path)) as file:
        for name in file.group.attrs:
            with suppress(Exception):
                file.attributes.texts(name)
    with open_format([path]) as capture:
        capture.read(capture.frames[-1])
        find_truth(capture)
        capture._details()
