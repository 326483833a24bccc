# SPDX-License-Identifier: GPL-3.0-or-later
"""One user's transmitter, from PDUs to samples."""

from __future__ import annotations

import weakref
from typing import ClassVar

import numpy as np
from gnuradio import gr

from .._blocks.guarded import WORK_DONE
from .._constellation import UserModulation
from .._load import load_radio
from .._text import printable
from ..coding import PacketFormat
from ._layout import FrameLayout
from ._sender import PORT, Sender


class uplink_client(gr.sync_block):
    """Turns the byte PDUs at its port "packets" into one user's frames, as complex samples.

    Each PDU becomes one coded packet. One that is malformed or too long, or that finds 65,536
    packets waiting, is logged and dropped.

    Args:
        amplitude: The root mean square of a data symbol's samples. A radio clips at 1, and the
            peaks are about four times as high.
        wait: For simulations: hold a frame back until it is full or the PDUs' source has ended.
            Otherwise empty packets fill the gaps, and the stream keeps a radio's time. The
            stream ends with a silent frame, once no client of the flowgraph has more to send.
        split: Send a PDU longer than `packets.max_payload` in pieces, which the receiver joins.
    """

    _running: ClassVar[weakref.WeakValueDictionary[int, uplink_client]] = (
        weakref.WeakValueDictionary()
    )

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
        split: bool = False,
    ) -> None:
        sender = Sender(layout, user, packets, modulation, labelling, amplitude, split)
        super().__init__("uplink_client", None, [np.complex64])
        self._sender, self._wait = sender, wait
        self._silence = np.zeros(layout.frame_len, np.complex64)
        self._unsent = self._silence[:0]
        self._group: int | None = None
        self._begun = 0  # Samples of this run, to the end of the present frame.
        self._needed: int | None = None  # The same for the last packet, once that is known.
        self._ending = False
        self.message_port_register_in(PORT)
        self.set_msg_handler(PORT, self._enqueue)

    def totals(self) -> dict[str, int]:
        """The "frames" and "packets" sent so far, the packets "queued" and the PDUs "rejected"."""
        return self._sender.totals()

    def start(self) -> bool:
        # GNU Radio has emptied its buffers, so the rest of a frame would only put the users apart.
        self._unsent, self._begun, self._needed, self._ending = self._silence[:0], 0, None, False
        self._group = load_radio().stream_group(self.to_basic_block())
        self._running[id(self)] = self
        return True

    def stop(self) -> bool:
        # A client that has come to its end still tells the others how long to go on.
        if not self._ending:
            self._running.pop(id(self), None)
        return True

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        try:
            if not len(self._unsent):
                if self._ending:
                    return WORK_DONE
                self._unsent = self._next_frame()
                self._begun += len(self._unsent)
            count = min(len(outputs[0]), len(self._unsent))
            outputs[0][:count], self._unsent = self._unsent[:count], self._unsent[count:]
            return count
        except Exception as error:  # It would leave the flowgraph hanging.
            self._sender.log.error(printable(f"the stream ends: {error!r}"))
            return WORK_DONE

    def _enqueue(self, pdu: object) -> None:
        self._sender.enqueue(pdu)

    def _next_frame(self) -> np.ndarray:
        sender = self._sender
        if not self.finished():
            short = self._wait and len(sender.queue) < sender.per_frame
            return self._silence[:0] if short else sender.next_frame()
        while not self.empty_p(PORT):  # The news of the end can overtake the last PDUs.
            sender.enqueue(self.delete_head_nowait(PORT))
        if sender.queue:
            self._needed = None
        elif self._needed is None:
            self._needed = self._begun
        self._ending = self._wait and self._all_have_sent()
        # The silence pushes the last frame through filters and delays.
        return self._silence if self._ending else sender.next_frame()

    def _all_have_sent(self) -> bool:
        """The first stream to end would end all that are added to it."""
        clients = filter(None, (each() for each in self._running.valuerefs()))
        needs = [each._needed for each in clients if each._group == self._group]
        return all(need is not None and need <= self._begun for need in needs)
