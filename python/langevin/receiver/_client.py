# SPDX-License-Identifier: GPL-3.0-or-later
"""One user's transmitter, from PDUs to samples."""

from __future__ import annotations

import dataclasses
import math
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .._blocks.guarded import WORK_DONE
from .._constellation import UserModulation, constellations_of
from .._text import printable
from ..coding import PacketFormat
from ._layout import FrameLayout, check_layout
from ._transmit import modulate

_PORT = pmt.intern("packets")
_MOST_QUEUED = 1 << 16


class uplink_client(gr.sync_block):
    """Turns the byte PDUs at its port "packets" into one user's frames, as complex samples.

    Each PDU becomes one coded packet. One that is malformed or longer than
    `packets.max_payload`, or that finds 65,536 others waiting, is logged and dropped.

    Args:
        amplitude: The root mean square of a data symbol's samples. A radio clips at 1, and the
            peaks are about four times as high.
        wait: For simulations: hold a frame back until it is full or the PDUs' source has ended.
            Otherwise empty packets fill the gaps, and the stream keeps a radio's time.
    """

    def __init__(
        self,
        layout: FrameLayout,
        user: int,
        packets: PacketFormat,
        modulation: UserModulation = "16qam",
        *,
        labelling: str = "gray",
        amplitude: float = 0.2,
        wait: bool = False,
    ) -> None:
        if user not in range(check_layout(layout).num_users):
            raise ValueError(f"user must be from 0 to {layout.num_users - 1}, not {user!r}")
        if not isinstance(packets, PacketFormat):
            raise TypeError(f"packets must be a coding.PacketFormat, not {packets!r}")
        bits = [each.bits_per_symbol for each in constellations_of(modulation, labelling)]
        if bits != [packets.bits_per_symbol] or packets.stride > layout.num_vectors:
            raise ValueError(
                f"packets of {packets.stride} symbols of {packets.bits_per_symbol} bits do not "
                f"fit frames of {layout.num_vectors} symbols of {bits} bits"
            )
        if not 0 < amplitude < math.inf:
            raise ValueError(f"amplitude must be positive, not {amplitude}")
        super().__init__("uplink_client", None, [np.complex64])
        self._layout, self._user, self._format = _alone(layout, int(user)), int(user), packets
        self._points = constellations_of(modulation, labelling)[0].points
        self._amplitude, self._wait = amplitude, wait
        self._per_frame = layout.num_vectors // packets.stride
        self._queue: deque[bytes] = deque()
        self._counts = {"frames": 0, "packets": 0, "rejected": 0}
        self._idle = self._frame([])
        self._unsent = self._idle[:0]
        self.message_port_register_in(_PORT)
        self.set_msg_handler(_PORT, self._enqueue)

    def totals(self) -> dict[str, int]:
        """The "frames" and "packets" sent so far, and the PDUs "queued" and "rejected"."""
        return {**self._counts, "queued": len(self._queue)}

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        try:
            if not len(self._unsent):
                if self._wait and len(self._queue) < self._per_frame and not self.finished():
                    return 0
                self._unsent = self._next_frame()
            count = min(len(outputs[0]), len(self._unsent))
            outputs[0][:count], self._unsent = self._unsent[:count], self._unsent[count:]
            return count
        except Exception as error:  # It would leave the flowgraph hanging.
            gr.logger(self.alias()).error(printable(f"the stream ends: {error!r}"))
            return WORK_DONE

    def _enqueue(self, pdu: Any) -> None:
        try:
            if not (pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu))):
                raise ValueError("it is not a pair of metadata and bytes")
            if (size := pmt.length(pmt.cdr(pdu))) > self._format.max_payload:
                raise ValueError(f"it has {size} bytes; a packet holds {self._format.max_payload}")
            if len(self._queue) == _MOST_QUEUED:
                raise ValueError("the source is faster than the link")
            self._queue.append(bytes(pmt.u8vector_elements(pmt.cdr(pdu))))
        except Exception as error:  # It would leave the flowgraph hanging.
            self._counts["rejected"] += 1
            if self._counts["rejected"].bit_count() == 1:
                text = f"PDU dropped ({self._counts['rejected']} so far): {error}"
                gr.logger(self.alias()).warn(printable(text))

    def _next_frame(self) -> NDArray[np.complex64]:
        payloads = [self._queue.popleft() for _ in range(min(len(self._queue), self._per_frame))]
        self._counts["frames"] += 1
        self._counts["packets"] += len(payloads)
        return self._frame(payloads) if payloads else self._idle

    def _frame(self, payloads: list[bytes]) -> NDArray[np.complex64]:
        layout = self._layout
        labels = self._format.encode(payloads, self._user, layout.num_vectors)
        points = self._points[labels].reshape(1, layout.num_symbols, layout.num_subcarriers, 1)
        return np.asarray(self._amplitude * modulate(layout, points)[0], np.complex64)


def _alone(layout: FrameLayout, user: int) -> FrameLayout:
    """The layout without the other users."""
    pilots, known = layout.pilot_values, layout.known_values
    return dataclasses.replace(
        layout,
        pilots=[layout.pilots[user]],
        pilot_values=None if pilots is None else np.asarray(pilots)[[user]],
        known_values=None if known is None else np.asarray(known)[:, [user]],
    )
