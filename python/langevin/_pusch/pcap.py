# SPDX-License-Identifier: GPL-3.0-or-later
"""Transport blocks as a pcap file, which Wireshark opens as MAC-NR."""

from __future__ import annotations

import struct
from typing import BinaryIO

from ..nr import Pusch
from .recording import Slot

# Wireshark's exported PDUs may be longer than a UDP packet, as transport blocks are.
_EXPORTED_PDU = 252
_DISSECTOR = struct.pack(">HH12sI", 13, 12, b"mac_nr_udp", 0)
_TDD, _UPLINK, _C_RNTI = 2, 0, 3
_PAYLOAD_TAG, _RNTI_TAG, _UE_TAG, _HARQ_TAG, _FRAME_AND_SLOT_TAG = 1, 2, 3, 6, 7


def write_header(file: BinaryIO) -> None:
    file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 18, _EXPORTED_PDU))


def write_block(file: BinaryIO, slot: Slot, user: Pusch, payload: bytes) -> None:
    context = [
        _DISSECTOR,
        b"mac-nr",
        bytes([_TDD, _UPLINK, _C_RNTI]),
        struct.pack(">BHBH", _RNTI_TAG, user.rnti, _UE_TAG, user.rnti),
        bytes([_HARQ_TAG, user.harq_process]),
        struct.pack(">BHH", _FRAME_AND_SLOT_TAG, slot.frame % 1024, slot.number),
        bytes([_PAYLOAD_TAG]),
    ]
    packet = b"".join([*context, payload])
    seconds, microseconds = divmod(round(slot.time * 1e6), 10**6)
    file.write(struct.pack("<IIII", seconds % 2**32, microseconds, len(packet), len(packet)))
    file.write(packet)
