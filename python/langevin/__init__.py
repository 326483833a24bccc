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
    from ._blocks.simulated_air import simulated_air
    from ._blocks.user_splitter import user_splitter
    from ._mimo_detector import mimo_detector
    from .receiver import (
        beacon_source,
        channel_estimator,
        frame_synchronizer,
        ofdm_front_end,
        ofdm_mimo_equalizer,
        timed_client,
        uplink_client,
        uplink_front_end,
        uplink_receiver,
    )
else:
    __getattr__, __dir__ = blocks_on_demand(
        __name__,
        capture_source="._blocks.capture_source",
        error_rate_probe="._blocks.error_rate_probe",
        mimo_detector="._mimo_detector",
        simulated_air="._blocks.simulated_air",
        user_splitter="._blocks.user_splitter",
        beacon_source=".receiver",
        channel_estimator=".receiver",
        frame_synchronizer=".receiver",
        ofdm_front_end=".receiver",
        ofdm_mimo_equalizer=".receiver",
        timed_client=".receiver",
        uplink_client=".receiver",
        uplink_front_end=".receiver",
        uplink_receiver=".receiver",
    )

__all__ = [
    "Constellation",
    "Detector",
    "Result",
    "Schedule",
    "Statistics",
    "__version__",
    "beacon_source",
    "capture_source",
    "channel_estimator",
    "detect",
    "error_rate_probe",
    "frame_synchronizer",
    "mimo_detector",
    "ofdm_front_end",
    "ofdm_mimo_equalizer",
    "simulated_air",
    "timed_client",
    "uplink_client",
    "uplink_front_end",
    "uplink_receiver",
    "user_splitter",
]
