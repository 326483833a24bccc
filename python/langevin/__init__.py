# SPDX-License-Identifier: GPL-3.0-or-later
"""Massive-MIMO detection by annealed Langevin dynamics."""

from typing import TYPE_CHECKING

from ._load import version as __version__  # First, to explain a broken installation.

# isort: split

from ._constellation import Constellation
from ._detect import Detector, Result, Statistics, detect
from ._load import blocks_on_demand
from ._schedule import Schedule

if TYPE_CHECKING:
    from ._blocks.capture_source import capture_source
    from ._blocks.error_rate_probe import error_rate_probe
    from ._blocks.user_splitter import user_splitter
    from ._mimo_detector import mimo_detector
else:
    __getattr__, __dir__ = blocks_on_demand(
        __name__,
        capture_source="._blocks.capture_source",
        error_rate_probe="._blocks.error_rate_probe",
        mimo_detector="._mimo_detector",
        user_splitter="._blocks.user_splitter",
    )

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
