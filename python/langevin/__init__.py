# SPDX-License-Identifier: GPL-3.0-or-later
"""Massive-MIMO detection by annealed Langevin dynamics."""

from ._load import version as __version__  # First, to explain a broken installation.

# isort: split

from ._blocks.capture_source import capture_source
from ._blocks.error_rate_probe import error_rate_probe
from ._blocks.user_splitter import user_splitter
from ._constellation import Constellation
from ._detect import Detector, Result, Statistics, detect
from ._mimo_detector import mimo_detector
from ._schedule import Schedule

__all__ = [
    "Constellation",
    "Detector",
    "Result",
    "Schedule",
    "Statistics",
    "__version__",
    "capture_source",
    "detect",
    "error_rate_probe",
    "mimo_detector",
    "user_splitter",
]
