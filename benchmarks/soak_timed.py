# SPDX-License-Identifier: GPL-3.0-or-later
"""The beacon, the air, a timed client and its base station, for soak.py."""

import itertools
import random
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr, langevin
from gnuradio.langevin import coding, receiver

LAYOUT = receiver.FrameLayout.slotted("BPU")
PACKETS = coding.PacketFormat.pdu(LAYOUT.num_vectors, 4, 0.75)
RATE = 2e5
PORT = pmt.intern("packets")


def payload(number: int) -> bytes:
    return number.to_bytes(4, "big") + np.random.default_rng(number).bytes(number % 400)


class BurstSink(gr.sync_block):
    """With BurstSource, it closes a loop that GNU Radio does not allow."""

    def __init__(self) -> None:
        super().__init__("burst_sink", [np.complex64], None)
        self.pieces: deque[tuple[np.ndarray, list[tuple[int, Any, Any]]]] = deque()

    def work(self, inputs: list[np.ndarray], _: list[np.ndarray]) -> int:
        piece, first = inputs[0][:1024].copy(), self.nitems_read(0)
        tags = self.get_tags_in_window(0, 0, len(piece))
        self.pieces.append((piece, [(tag.offset - first, tag.key, tag.value) for tag in tags]))
        return len(piece)


class BurstSource(gr.sync_block):
    def __init__(self, sink: BurstSink) -> None:
        super().__init__("burst_source", None, [np.complex64])
        self._pieces = sink.pieces
        self.set_min_noutput_items(1024)
        self.set_blkd_input_timer_value(5)

    def work(self, _: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not self._pieces:
            return 0
        piece, tags = self._pieces.popleft()
        for offset, key, value in tags:
            self.add_item_tag(0, self.nitems_written(0) + offset, key, value)
        outputs[0][: len(piece)] = piece
        return len(piece)


class Traffic(gr.sync_block):
    """Keeps the client busy, and checks what arrives. Restarts may lose PDUs, but alter none."""

    def __init__(self, client: Any) -> None:
        super().__init__("traffic", [np.complex64], None)
        self._client, self._numbers, self._latest = client, itertools.count(), -1
        self.arrived = self.wrong = 0
        self.message_port_register_out(pmt.intern("new"))
        self.message_port_register_in(PORT)
        self.set_msg_handler(PORT, self.check)

    def work(self, inputs: list[np.ndarray], _: list[np.ndarray]) -> int:
        self._client.set_advance(random.choice([0, 1 / RATE]))
        if self._client.totals()["queued"] < 4:
            data = np.frombuffer(payload(next(self._numbers)), np.uint8)
            self.message_port_pub(pmt.intern("new"), pmt.cons(pmt.PMT_NIL, pmt.to_pmt(data)))
        return len(inputs[0])

    def check(self, pdu: pmt.pmt_base) -> None:
        data = bytes(pmt.u8vector_elements(pmt.cdr(pdu)))
        number = int.from_bytes(data[:4], "big")
        self.wrong += number <= self._latest or data != payload(number)
        self._latest, self.arrived = number, self.arrived + 1


class TimedChain:
    def __init__(self, top: gr.top_block) -> None:
        self.air = langevin.simulated_air(2, RATE, [500], [20])
        self.client = langevin.timed_client(LAYOUT, 0, PACKETS, sample_rate=RATE, lead=0.15)
        self.traffic, self._sink = Traffic(self.client), BurstSink()
        self._source = BurstSource(self._sink)
        antennas = blocks.vector_to_streams(gr.sizeof_gr_complex, 2)
        synchronizer = langevin.frame_synchronizer(LAYOUT, 2, sample_rate=RATE)
        base = langevin.uplink_receiver(LAYOUT, 2, packets=PACKETS, outputs=["points"], threads=1)
        base.set_log_level("error")
        top.connect(langevin.beacon_source(LAYOUT), self.air, antennas, synchronizer, base)
        top.connect((antennas, 1), (synchronizer, 1))
        top.connect(base, langevin.user_splitter(1, LAYOUT.num_vectors), blocks.null_sink(8))
        top.connect((self.air, 1), self.client, self._sink)
        top.connect((self.air, 1), self.traffic)
        top.connect(self._source, (self.air, 1))
        top.msg_connect(self.traffic, "new", self.client, "packets")
        top.msg_connect(base, "packets", self.traffic, "packets")

    def report(self) -> str:
        return (
            f"timed_client: {self.traffic.arrived} PDUs, {self.traffic.wrong} wrong or repeated, "
            f"{self.client.totals()['losses']} locks lost"
        )
