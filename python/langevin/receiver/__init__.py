# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM uplink receiver: from antenna samples to the detector's inputs."""

from ._burst import find_burst
from ._layout import FrameLayout, TonePlan

__all__ = ["FrameLayout", "TonePlan", "find_burst"]
