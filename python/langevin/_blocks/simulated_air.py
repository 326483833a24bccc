# SPDX-License-Identifier: GPL-3.0-or-later
"""Stands in for the radios of a base station and its clients, and for the air between them."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

import numpy as np
import pmt
from gnuradio import gr

from .. import _native
from .._text import printable
from ..simulation._air import Air
from .guarded import WORK_DONE
from .radio_time import RX_TIME, TX_EOB, TX_TIME, RadioTime, check_rate

_CALLED_PRODUCE = -2
_STEP = 4080
_SPARE = 16  # A client whose clock is fast gets a few samples more.
_LONGEST_BURST = 1 << 24
_LONGEST_SLEEP = 0.1


class simulated_air(gr.basic_block):
    """Rayleigh paths, noise, and a carrier and a sample clock for each client's radio.

    in 0      what the base station transmits; it makes the time pass
    in 1 + u  client u's bursts, tagged "tx_time" and "tx_eob"
    out 0     what the base station receives, [antenna]
    out 1 + u what client u receives, tagged "rx_time"

    Like real air it waits for no client, and like a radio it drops a burst that comes too late.

    Args:
        carrier_offsets: Hz by which each client is above the base station.
        clock_offsets: The same for the sample clocks, in ppm.
        snr_db: At an antenna, while all clients send at `amplitude`.
        speed: The share of real time at which it runs, at most.
    """

    def __init__(
        self,
        num_antennas: int,
        sample_rate: float,
        carrier_offsets: Sequence[float],
        clock_offsets: Sequence[float],
        snr_db: float = 25,
        *,
        amplitude: float = 0.2,
        speed: float = 1,
        seed: int = 0,
    ) -> None:
        self._rate, users = check_rate(sample_rate), len(carrier_offsets)
        if not 1 <= num_antennas <= _native.max_antennas:
            raise ValueError(
                f"num_antennas must be from 1 to {_native.max_antennas}, not {num_antennas}"
            )
        if not 1 <= users == len(clock_offsets):
            raise ValueError(
                f"each client needs both offsets, but there are {users} of carriers "
                f"and {len(clock_offsets)} of clocks"
            )
        if not all(abs(ppm) <= 1000 for ppm in clock_offsets):
            raise ValueError(f"clock_offsets must be within 1000 ppm, not {clock_offsets}")
        if not all(map(math.isfinite, [*carrier_offsets, snr_db, amplitude])):
            raise ValueError(
                f"carrier_offsets {carrier_offsets}, snr_db {snr_db} "
                f"and amplitude {amplitude} must be finite"
            )
        if not speed > 0:
            raise ValueError(f"speed must be positive, not {speed}")
        streams = [np.complex64] * users
        super().__init__(
            "simulated_air", [np.complex64, *streams], [(np.complex64, (num_antennas,)), *streams]
        )
        self._air = Air(
            num_antennas,
            [hertz / self._rate for hertz in carrier_offsets],
            [ppm / 1e6 for ppm in clock_offsets],
            amplitude**2 / 10 ** (snr_db / 10),
            seed,
        )
        self._pace, self._not_before = self._rate * speed, 0.0
        self._step = math.ceil(min(_STEP, self._pace * _LONGEST_SLEEP))
        self._open: dict[int, tuple[int, list[np.ndarray]]] = {}  # A start and the samples so far.
        self._counts = {"bursts": [0] * users, "late": [0] * users}
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_output_multiple(_STEP + _SPARE)  # For the room; any number is produced.

    def totals(self) -> dict[str, list[int]]:
        """Each client's "bursts", and how many of them were too "late"."""
        return {key: list(counts) for key, counts in self._counts.items()}

    def forecast(self, room: int, num_inputs: int) -> list[int]:
        return [1] + [0] * (num_inputs - 1)

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        try:
            time.sleep(max(0, self._not_before - time.monotonic()))
            count = min(len(inputs[0]), self._step)
            # It never catches up after a delay: the clients would have no time to answer.
            self._not_before = time.monotonic() + count / self._pace
            for user, samples in enumerate(inputs[1:]):
                self._read_bursts(user, samples)
            self._pass_time(inputs[0][:count], outputs)
        except Exception as error:  # It would leave the flowgraph hanging.
            gr.logger(self.alias()).error(printable(f"the streams end: {error!r}"))
            return WORK_DONE
        return _CALLED_PRODUCE

    def _pass_time(self, sent: np.ndarray, outputs: list[np.ndarray]) -> None:
        starts = [self._air.now, *self._air.client_times]
        array, clients = self._air.advance(sent)
        for port, (start, samples) in enumerate(zip(starts, [array, *clients], strict=True)):
            if len(samples):
                # On every piece, for a process that joins late or loses some.
                now = RadioTime().after(start, self._rate)
                self.add_item_tag(port, self.nitems_written(port), RX_TIME, now.to_tag())
                outputs[port][: len(samples)] = samples
                self.produce(port, len(samples))
        self.consume(0, len(sent))

    def _read_bursts(self, user: int, samples: np.ndarray) -> None:
        first, done = self.nitems_read(1 + user), 0
        tags = self.get_tags_in_window(1 + user, 0, len(samples))
        for tag in sorted(tags, key=lambda tag: (tag.offset, pmt.eq(tag.key, TX_EOB))):
            at = tag.offset - first
            if pmt.eq(tag.key, TX_TIME) and (when := RadioTime.from_tag(tag.value)):
                self._open[user], done = (round(when.since(RadioTime()) * self._rate), []), at
            elif pmt.eq(tag.key, TX_EOB) and user in self._open:
                start, pieces = self._open.pop(user)
                self._send(user, start, np.concatenate([*pieces, samples[done : at + 1]]))
        if user in self._open and len(samples):
            self._open[user][1].append(samples[done:].copy())
            if sum(map(len, self._open[user][1])) > _LONGEST_BURST:
                del self._open[user]
        self.consume(1 + user, len(samples))

    def _send(self, user: int, start: int, burst: np.ndarray) -> None:
        self._counts["bursts"][user] += 1
        if not self._air.transmit(user, start, burst):
            self._counts["late"][user] += 1
            if (late := self._counts["late"][user]).bit_count() == 1:
                gr.logger(self.alias()).warn(
                    f"a burst of client {user} came too late ({late} so far): "
                    "lower the speed, or lengthen the client's lead"
                )
