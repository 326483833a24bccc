# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads recorded captures: Sounder, Agora, SigMF, raw samples, MATLAB, and ready-made H and y."""

from ._capture import Capture
from ._estimates import estimate_channels
from ._open import open_capture

__all__ = ["Capture", "estimate_channels", "open_capture"]
