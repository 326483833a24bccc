# SPDX-License-Identifier: GPL-3.0-or-later
"""What the clients share: a queue of PDUs, and the frames that carry them."""

from __future__ import annotations

import dataclasses
import math
import secrets
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .._constellation import UserModulation, constellations_of
from .._load import load_radio
from .._text import printable
from ..coding import PacketFormat
from ._layout import FrameLayout, check_layout
from ._transmit import modulate

PORT = pmt.intern("packets")
_MOST_QUEUED = 1 << 16


def check_amplitude(amplitude: float) -> float:
    if not 0 < amplitude < math.inf:
        raise ValueError(f"amplitude must be positive, not {amplitude}")
    return amplitude


class Sender:
    """Queues one user's PDUs as packets, and makes frames of them."""

    def __init__(
        self,
        layout: FrameLayout,
        user: int,
        packets: PacketFormat,
        modulation: UserModulation,
        labelling: str,
        amplitude: float,
        split: bool,
    ) -> None:
        if user not in range(check_layout(layout).num_users):
            raise ValueError(f"user must be from 0 to {layout.num_users - 1}, not {user!r}")
        if not isinstance(packets, PacketFormat):
            raise TypeError(f"packets must be a coding.PacketFormat, not {packets!r}")
        constellations = constellations_of(modulation, labelling)
        bits = [each.bits_per_symbol for each in constellations]
        if bits != [packets.bits_per_symbol] or packets.stride > layout.num_vectors:
            raise ValueError(
                f"packets of {packets.stride} symbols of {packets.bits_per_symbol} bits do not "
                f"fit frames of {layout.num_vectors} symbols of {bits} bits"
            )
        self._layout, self._user, self._format = _alone(layout, int(user)), int(user), packets
        self._points = constellations[0].points
        self._gain = check_amplitude(amplitude) / constellations[0]._bound.scale()
        self._split = split
        # A client that is started again must not continue a PDU that the last one began.
        self._number = secrets.randbits(32)
        self._idle = self._frame([])
        self.per_frame = layout.num_vectors // packets.stride
        self.queue: deque[bytes] = deque()
        self.counts = {"frames": 0, "packets": 0, "rejected": 0}
        self.log = gr.logger(f"client {user}")

    def totals(self) -> dict[str, int]:
        return {**self.counts, "queued": len(self.queue)}

    def enqueue(self, pdu: Any) -> None:
        try:
            if not (pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu))):
                raise ValueError("it is not a pair of metadata and bytes")
            payloads = self._payloads(bytes(pmt.u8vector_elements(pmt.cdr(pdu))))
            if len(self.queue) + len(payloads) > _MOST_QUEUED:
                raise ValueError("the source is faster than the link")
            self.queue.extend(payloads)
        except Exception as error:  # It would leave the flowgraph hanging.
            self.counts["rejected"] += 1
            if self.counts["rejected"].bit_count() == 1:
                self.log.warn(printable(f"PDU dropped ({self.counts['rejected']} so far): {error}"))

    def next_frame(self) -> NDArray[np.complex64]:
        """Empty packets fill what the queue does not."""
        payloads = [self.queue.popleft() for _ in range(min(len(self.queue), self.per_frame))]
        self.counts["frames"] += 1
        self.counts["packets"] += len(payloads)
        return self._frame(payloads) if payloads else self._idle

    def _payloads(self, pdu: bytes) -> list[bytes]:
        most = self._format.max_payload
        if self._split:
            self._number = (self._number + 1) % 2**32
            return list(load_radio().split_pdu(pdu, self._number, most))
        if len(pdu) > most:
            raise ValueError(f"it has {len(pdu)} bytes; a packet holds {most}. Try split=True")
        return [pdu]

    def _frame(self, payloads: list[bytes]) -> NDArray[np.complex64]:
        layout = self._layout
        labels = self._format.encode(payloads, self._user, layout.num_vectors)
        points = self._points[labels].reshape(1, layout.num_symbols, layout.num_subcarriers, 1)
        return np.asarray(self._gain * modulate(layout, points)[0], np.complex64)


def _alone(layout: FrameLayout, user: int) -> FrameLayout:
    """The layout without the other users."""
    pilots, known = layout.pilot_values, layout.known_values
    return dataclasses.replace(
        layout,
        pilots=layout.pilots[user : user + 1],
        pilot_values=None if pilots is None else np.asarray(pilots)[[user]],
        known_values=None if known is None else np.asarray(known)[:, [user]],
    )
