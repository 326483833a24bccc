# SPDX-License-Identifier: GPL-3.0-or-later
"""Loads the extensions, and explains the usual reasons why that fails.

`_native` holds the core and the receiver. `_radio` holds the blocks; it and GNU Radio are loaded
only by `load_radio`.
"""

import functools
import importlib
import importlib.util
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

_NUMPY_2 = int(np.__version__.split(".")[0]) >= 2
_REINSTALL = "pip install --force-reinstall --no-deps --no-cache-dir"


def _load_core() -> Any:
    try:
        core = importlib.import_module("._native", __package__)
    except ImportError as error:
        raise ImportError(
            f"{error}. The extension is not built for this Python and system. "
            "Run scripts/setup, or install again."
        ) from error
    if _NUMPY_2 and tuple(map(int, core.pybind11_version.split("."))) < (2, 12):
        raise ImportError(
            f"NumPy is {np.__version__}, and this gr-langevin was built for a GNU Radio that needs "
            f"NumPy 1. Try `{sys.executable} -m pip install 'numpy<2'`, or do without GNU Radio: "
            f"`{_REINSTALL}` the source in this environment."
        )
    return core


def _why_no_radio(error: ImportError | None) -> str:
    if importlib.util.find_spec("gnuradio.gr") is None:
        return (
            f"the blocks need GNU Radio, which {sys.executable} does not see: "
            "install gr-langevin in a Conda environment that has it, or in one made by "
            "`/usr/bin/python3 -m venv --system-site-packages`"
        )
    if error is None:
        return (
            "the blocks need GNU Radio, and gr-langevin was built without it: "
            f"`LANGEVIN_RADIO=ON {_REINSTALL}` the source"
        )
    if "unknown base type" in str(error):
        return (
            f"{error}: build gr-langevin with GNU Radio's compiler family, and the pybind11 that "
            "`gnuradio-config-info --pybind` names"
        )
    return f"{error}: if GNU Radio or NumPy changed since gr-langevin was built, build it again"


def has_radio() -> bool:
    """Whether the blocks are installed, and GNU Radio too. Loads neither."""
    return all(importlib.util.find_spec(name, __package__) for name in ("._radio", "gnuradio.gr"))


@functools.cache
def load_radio() -> Any:
    """The extension `_radio`, or an ImportError of one line."""
    if not has_radio():
        raise ImportError(_why_no_radio(None))
    try:
        importlib.import_module("gnuradio.gr")
        return importlib.import_module("._radio", __package__)
    except ImportError as error:
        raise ImportError(_why_no_radio(error)) from error


def blocks_on_demand(
    package: str, **modules: str
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a package that imports each block on first use."""
    present = vars(sys.modules[package])

    def get(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        load_radio()
        present[name] = getattr(importlib.import_module(modules[name], package), name)
        return present[name]

    return get, lambda: sorted({*present, *(modules if has_radio() else ())})


version: str = _load_core().__version__
