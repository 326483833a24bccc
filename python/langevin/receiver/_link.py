# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks of a link that keeps its own time: the beacon, and the client that listens to it."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr
from numpy.typing import NDArray

from .._blocks.radio_time import RX_TIME, TX_EOB, TX_SOB, TX_TIME, RadioTime, check_rate
from .._constellation import UserModulation
from .._text import printable
from ..coding import PacketFormat
from . import _beacon
from ._layout import FrameLayout
from ._sender import PORT, Sender, check_amplitude


class beacon_source(gr.hier_block2):
    """What a base station transmits: a beacon in the first 576 samples of each frame, then zeros.

    `amplitude` is the root mean square of the beacon's samples.
    """

    def __init__(self, layout: FrameLayout, amplitude: float = 0.2) -> None:
        frame = np.zeros(_beacon.check_room(layout).frame_len, np.complex64)
        frame[: _beacon.LENGTH] = check_amplitude(amplitude) * _beacon.waveform()
        super().__init__("beacon_source", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, 8))
        self.connect(blocks.vector_source_c(frame, True), self)


class timed_client(gr.basic_block):
    """A client that takes its time and carrier from the base station's beacon.

    in 0     what the client's radio receives, with its "rx_time" tags
    out 0    bursts for the same radio, tagged "tx_time", "tx_sob" and "tx_eob"
    packets  PDUs of bytes. One longer than a packet is split, and the receiver joins it.

    Each beacon that is heard while locked allows one burst. PDUs wait while there is none.

    Args:
        lead: Seconds from a beacon to the burst that it allows, at least. It must cover the
            way from the radio through the flowgraph and back.
        advance: Seconds by which to send early: the round trip and the radios' own delays.
        amplitude: The root mean square of a data symbol's samples.
    """

    def __init__(
        self,
        layout: FrameLayout,
        user: int,
        packets: PacketFormat,
        modulation: UserModulation = "16qam",
        *,
        sample_rate: float,
        lead: float = 0.02,
        advance: float = 0.0,
        labelling: str = "gray",
        amplitude: float = 0.2,
    ) -> None:
        sender = Sender(layout, user, packets, modulation, labelling, amplitude, split=True)
        self._layout, self._rate = _beacon.check_room(layout), check_rate(sample_rate)
        if not 0 <= lead <= 10:
            raise ValueError(f"lead must be from 0 to 10 seconds, not {lead}")
        super().__init__("timed_client", [np.complex64], [np.complex64])
        self._sender, self._tracker = sender, _beacon.BeaconTracker(layout.frame_len)
        self._span = slice(min(layout.slot_times), max(layout.slot_times) + layout.slot_len)
        self._lead = lead
        self.set_advance(advance)
        self._bursts: deque[tuple[RadioTime, NDArray[np.complex64]]] = deque()
        self._lock: _beacon.Lock | None = None
        self._losses_told = 0
        self.start()
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_in(PORT)
        self.set_msg_handler(PORT, self._enqueue)

    def set_advance(self, advance: float) -> None:
        """Applies from the next burst."""
        most = self._layout.frame_len / self._rate
        if not abs(advance) < most:
            raise ValueError(f"advance must be less than a frame, {most:g} seconds, not {advance}")
        self._advance = float(advance)

    def advance(self) -> float:
        return self._advance

    def locked(self) -> bool:
        return self._tracker.locked

    def totals(self) -> dict[str, Any]:
        """As for `uplink_client`, with the "beacons" heard and the "losses" of lock.

        Once it has locked, "carrier_offset" (Hz) and "clock_offset" (ppm) say how far the
        client's radio is above the base station's.
        """
        lock, tracker = self._lock, self._tracker
        return self._sender.totals() | {
            "beacons": tracker.beacons,
            "losses": tracker.losses,
            "carrier_offset": lock and -lock.carrier * self._rate,
            "clock_offset": lock and 1e6 * (lock.period / self._layout.frame_len - 1),
        }

    def start(self) -> bool:
        self._tracker.restart(0)
        self._bursts.clear()
        self._sent = 0  # Of the first burst.
        self._tagged: tuple[int, RadioTime] | None = None  # A sample and its time.
        self._free_from = RadioTime()
        return True

    def forecast(self, room: int, num_inputs: int) -> list[int]:
        return [0 if self._bursts else 1]

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = 0 if self._bursts else len(inputs[0])
        try:
            self._listen(inputs[0][:count])
            produced = self._emit(outputs[0]) if self._bursts else 0
        except Exception as error:  # It would leave the flowgraph hanging.
            self._sender.log.error(printable(f"samples skipped: {error!r}"))
            self._tracker.restart(self.nitems_read(0) + count)
            self._bursts.clear()
            self._sent = produced = 0
        self.consume(0, count)
        return produced

    def _enqueue(self, pdu: object) -> None:
        self._sender.enqueue(pdu)

    def _listen(self, samples: NDArray[np.complex64]) -> None:
        first, done = self.nitems_read(0), 0
        for tag in self.get_tags_in_window(0, 0, len(samples), RX_TIME):
            if time := RadioTime.from_tag(tag.value):
                self._hear(samples[done : tag.offset - first])
                done = tag.offset - first
                self._set_clock(tag.offset, time)
        self._hear(samples[done:])

    def _time_of(self, sample: int) -> RadioTime:
        tagged, time = self._tagged or (0, RadioTime())
        return time.after(sample - tagged, self._rate)

    def _set_clock(self, sample: int, time: RadioTime) -> None:
        jump = time.since(self._time_of(sample)) * self._rate
        if abs(jump) > 0.5:  # Samples were lost, or the radio's clock was set.
            self._tracker.restart(sample)
            if jump < 0:
                self._free_from = RadioTime()
        self._tagged = sample, time

    def _hear(self, samples: NDArray[np.complex64]) -> None:
        for lock in self._tracker.feed(samples):
            self._lock = lock
            if self._sender.queue:
                self._plan_burst(lock)
        if self._tracker.losses > self._losses_told:
            self._losses_told = losses = self._tracker.losses
            if losses.bit_count() == 1:
                self._sender.log.warn(f"the beacon is lost ({losses} times so far); PDUs wait")

    def _plan_burst(self, lock: _beacon.Lock) -> None:
        if self._tagged is None:
            self._sender.log.warn(
                "no rx_time tag has come, so tx_time counts from the first sample"
            )
            self._tagged = 0, RadioTime()
        frame_len = self._layout.frame_len
        offset = self._span.start - self._advance * self._rate
        ahead = math.ceil((_beacon.LENGTH + self._lead * self._rate - offset) / frame_len)
        start = round(lock.start + (ahead + offset / frame_len) * lock.period)
        if self._time_of(start).since(self._free_from) < 0:
            return
        burst = self._sender.next_frame()[self._span]
        turns = np.exp(2j * np.pi * lock.carrier * np.arange(len(burst)))
        self._bursts.append((self._time_of(start), (burst * turns).astype(np.complex64)))
        self._free_from = self._time_of(start + len(burst))

    def _emit(self, room: np.ndarray) -> int:
        (time, burst), first = self._bursts[0], self.nitems_written(0)
        if self._sent == 0:
            self.add_item_tag(0, first, TX_SOB, pmt.PMT_T)
            self.add_item_tag(0, first, TX_TIME, time.to_tag())
        count = min(len(room), len(burst) - self._sent)
        room[:count] = burst[self._sent :][:count]
        self._sent += count
        if self._sent == len(burst):
            self.add_item_tag(0, first + count - 1, TX_EOB, pmt.PMT_T)
            self._bursts.popleft()
            self._sent = 0
        return count
