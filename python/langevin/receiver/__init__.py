# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM uplink receiver: from antenna samples to decisions."""

from typing import TYPE_CHECKING

from .._load import blocks_on_demand
from ._burst import find_burst
from ._layout import FrameLayout, TonePlan
from ._receiver import DetectedFrame, ReceivedFrame, Receiver
from ._sync_words import orthogonal_sync_words
from ._transmit import modulate

if TYPE_CHECKING:
    from ._blocks import (
        channel_estimator,
        frame_synchronizer,
        ofdm_front_end,
        uplink_front_end,
        uplink_receiver,
    )
    from ._client import uplink_client
    from ._equalizer import ofdm_mimo_equalizer
    from ._link import beacon_source, timed_client
else:
    __getattr__, __dir__ = blocks_on_demand(
        __name__,
        beacon_source="._link",
        channel_estimator="._blocks",
        frame_synchronizer="._blocks",
        ofdm_front_end="._blocks",
        ofdm_mimo_equalizer="._equalizer",
        timed_client="._link",
        uplink_client="._client",
        uplink_front_end="._blocks",
        uplink_receiver="._blocks",
    )

__all__ = [
    "DetectedFrame",
    "FrameLayout",
    "ReceivedFrame",
    "Receiver",
    "TonePlan",
    "beacon_source",
    "channel_estimator",
    "find_burst",
    "frame_synchronizer",
    "modulate",
    "ofdm_front_end",
    "ofdm_mimo_equalizer",
    "orthogonal_sync_words",
    "timed_client",
    "uplink_client",
    "uplink_front_end",
    "uplink_receiver",
]
