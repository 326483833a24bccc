# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM uplink receiver: from antenna samples to decisions."""

from ._blocks import (
    channel_estimator,
    frame_synchronizer,
    ofdm_front_end,
    uplink_front_end,
    uplink_receiver,
)
from ._burst import find_burst
from ._layout import FrameLayout, TonePlan
from ._receiver import DetectedFrame, ReceivedFrame, Receiver
from ._transmit import modulate

__all__ = [
    "DetectedFrame",
    "FrameLayout",
    "ReceivedFrame",
    "Receiver",
    "TonePlan",
    "channel_estimator",
    "find_burst",
    "frame_synchronizer",
    "modulate",
    "ofdm_front_end",
    "uplink_front_end",
    "uplink_receiver",
]
