# SPDX-License-Identifier: GPL-3.0-or-later
"""The 5G LDPC code, packets, and detection and decoding in a loop."""

from ._ldpc import Decoded, Ldpc
from ._packets import PacketFormat, Packets
from ._receive import Received, receive

__all__ = ["Decoded", "Ldpc", "PacketFormat", "Packets", "Received", "receive"]
