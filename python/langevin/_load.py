# SPDX-License-Identifier: GPL-3.0-or-later
"""Loads GNU Radio and the extension, and explains the usual reasons why that fails."""

import importlib
import sys

import numpy as np


def _advice(error: ImportError) -> str:
    if "unknown base type" in str(error):
        return (
            "gr-langevin was built with another pybind11 than GNU Radio. Rebuild it with the "
            "version that `gnuradio-config-info --pybind` prints (Debian: pybind11-dev)."
        )
    if isinstance(error, ModuleNotFoundError) and error.name == f"{__package__}._native":
        return "The extension is not built for this Python. Run scripts/setup, or install again."
    if isinstance(error, ModuleNotFoundError):
        return (
            f"{sys.executable} does not see GNU Radio. Use the Python that GNU Radio is installed "
            "in, or an environment made by `/usr/bin/python3 -m venv --system-site-packages`."
        )
    if int(np.__version__.split(".")[0]) >= 2:
        return (
            f"NumPy is {np.__version__}, and a GNU Radio built for NumPy 1 cannot load it. "
            f"Try `{sys.executable} -m pip install 'numpy<2'`."
        )
    return "If GNU Radio was upgraded since gr-langevin was built, build gr-langevin again."


try:
    importlib.import_module("gnuradio.gr")
    version: str = importlib.import_module("._native", __package__).__version__
except ImportError as error:
    raise ImportError(f"{error}. {_advice(error)}") from error
