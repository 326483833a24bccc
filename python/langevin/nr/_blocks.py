# SPDX-License-Identifier: GPL-3.0-or-later
"""The 5G uplink in a flowgraph: from PDUs to samples, and back."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._blocks.guarded import WORK_DONE
from .._text import printable
from ._config import Carrier, Pusch, bound, natural, tb_size
from ._grants import Grants, add_grant
from ._live import LiveReceiver
from ._receiver import Receiver, TransportBlock
from ._waveform import modulate, slot_length, transmit

_BLOCKS, _GRANTS = pmt.intern("blocks"), pmt.intern("grants")
_MOST_QUEUED = 1 << 16


def _schedule(
    carrier: Carrier, users: Iterable[Pusch], slots: Iterable[int] | None, first_slot: int
) -> Grants:
    bound("carrier", carrier, Carrier)
    grants, period = Grants(carrier, natural("first_slot", first_slot)), carrier.slots_per_frame
    numbers = None if slots is None else {natural("each of slots", slot) for slot in slots}
    if numbers and max(numbers) >= period:
        raise ValueError(f"slots must be from 0 to {period - 1}, not {max(numbers)}")
    for user in users:
        bound("each grant", user, Pusch)
        if numbers is None:
            grants.add(user, [0], 1)
        else:
            grants.add(user, [(number - first_slot) % period for number in numbers], period)
    return grants


def _warn(block: Any, count: int, what: str, error: Exception) -> None:
    if count.bit_count() == 1:
        gr.logger(block.alias()).warn(printable(f"{what} ({count} so far): {error}"))


class pusch_transmitter(gr.sync_block):
    """Sends each byte PDU at its port "blocks" as a transport block. It has an output per layer.

    A short PDU is filled with zeros. One that is malformed or too long, or that finds 65,536
    others waiting, is logged and dropped. The stream starts with slot 0.

    Args:
        slots: The granted ones of each radio frame; by default all.
        amplitude: The root mean square of a data symbol's samples.
        wait: For simulations: hold a granted slot back until there is a PDU, or their source has
            ended. Otherwise it stays silent, and the stream keeps a radio's time.
    """

    def __init__(
        self,
        carrier: Carrier,
        grant: Pusch,
        *,
        slots: Iterable[int] | None = None,
        amplitude: float = 0.2,
        wait: bool = False,
    ) -> None:
        self._grants = _schedule(carrier, [grant], slots, 0)
        if not 0 < amplitude < math.inf:
            raise ValueError(f"amplitude must be positive, not {amplitude}")
        super().__init__("pusch_transmitter", None, [np.complex64] * len(grant.ports))
        self._carrier, self._grant, self._wait = carrier, grant, wait
        self._gain = np.float32(amplitude * math.sqrt(carrier.fft_size / (12 * grant.blocks)))
        self._queue: deque[bytes] = deque()
        self._counts = {"slots": 0, "blocks": 0, "rejected": 0}
        self._unsent = np.zeros((len(grant.ports), 0), np.complex64)
        self.message_port_register_in(_BLOCKS)
        self.set_msg_handler(_BLOCKS, self._enqueue)

    def totals(self) -> dict[str, int]:
        """The "slots" and "blocks" sent so far, and the PDUs "queued" and "rejected"."""
        return {**self._counts, "queued": len(self._queue)}

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        try:
            if not self._unsent.size:
                granted = bool(self._grants.of_slot(self._counts["slots"]))
                if granted and self._wait and not self._queue and not self.finished():
                    return 0
                self._unsent = self._next_slot(granted)
            count = min(len(outputs[0]), self._unsent.shape[1])
            for output, layer in zip(outputs, self._unsent, strict=True):
                output[:count] = layer[:count]
            self._unsent = self._unsent[:, count:]
            return count
        except Exception as error:  # It would leave the flowgraph hanging.
            gr.logger(self.alias()).error(printable(f"the stream ends: {error!r}"))
            return WORK_DONE

    def _next_slot(self, granted: bool) -> np.ndarray:
        carrier, slot = self._carrier, self._counts["slots"] % self._carrier.slots_per_frame
        self._counts["slots"] += 1
        if not (granted and self._queue):
            return np.zeros((len(self._grant.ports), slot_length(carrier, slot)), np.complex64)
        self._counts["blocks"] += 1
        payload = self._queue.popleft().ljust(tb_size(self._grant) // 8, b"\0")
        return self._gain * modulate(carrier, transmit(carrier, self._grant, payload, slot), slot)

    def _enqueue(self, pdu: Any) -> None:
        try:
            if not (pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu))):
                raise ValueError("it is not a pair of metadata and bytes")
            if (size := pmt.length(pmt.cdr(pdu))) > (most := tb_size(self._grant) // 8):
                raise ValueError(f"it has {size} bytes; the grant holds {most}")
            if len(self._queue) == _MOST_QUEUED:
                raise ValueError("the source is faster than the link")
            self._queue.append(bytes(pmt.u8vector_elements(pmt.cdr(pdu))))
        except Exception as error:  # It would leave the flowgraph hanging.
            self._counts["rejected"] += 1
            _warn(self, self._counts["rejected"], "PDU dropped", error)


class pusch_receiver(gr.sync_block):
    """Decodes the antennas' streams, and gives each transport block as a PDU at the port "blocks".

    It finds the slots and the carrier offset from the DM-RS. The port "grants" takes dictionaries
    like the grants of a grants file, whose "slots" count from the stream's first whole slot. One
    with a "period" replaces the repeating grants of its RNTI.

    Args:
        grants: They hold in `slots` of each radio frame, and by default in all.
        first_slot: The number of the first whole slot in its radio frame.
        options: Those of `Receiver`.
    """

    def __init__(
        self,
        carrier: Carrier,
        antennas: int,
        grants: Iterable[Pusch] = (),
        *,
        slots: Iterable[int] | None = None,
        first_slot: int = 0,
        **options: Any,
    ) -> None:
        schedule = _schedule(carrier, grants, slots, first_slot)
        self._live = LiveReceiver(schedule, Receiver(carrier, antennas, **options))
        super().__init__("pusch_receiver", [np.complex64] * antennas, None)
        self._granted: Counter[int] = Counter()
        self._decoded: Counter[int] = Counter()
        self._counts = {"rejected": 0, "skipped": 0}
        self.message_port_register_out(_BLOCKS)
        self.message_port_register_in(_GRANTS)
        self.set_msg_handler(_GRANTS, self._add_grant)

    def totals(self) -> dict[str, Any]:
        """The "blocks" and "blocks_ok" by RNTI, the grants "rejected", and the slots "skipped"."""
        granted = dict(self._granted)
        decoded = {rnti: self._decoded[rnti] for rnti in granted}
        return {"blocks": granted, "blocks_ok": decoded, **self._counts}

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = self._live.push(inputs)
        try:
            for slot, user, result, offset in self._live.blocks():
                self._granted[user.rnti] += 1
                self._decoded[user.rnti] += result.ok
                if result.ok:
                    self.message_port_pub(_BLOCKS, _pdu(slot, user, result, offset))
        except Exception as error:  # Such as repeating grants that collide in a later slot.
            self._counts["skipped"] += 1
            _warn(self, self._counts["skipped"], "slot skipped", error)
        return count

    def _add_grant(self, message: Any) -> None:
        try:
            fields = pmt.to_python(message)
            if isinstance(fields, tuple) and isinstance(fields[0], dict):
                fields = fields[0]
            if isinstance(fields, dict):
                fields = {key: np.asarray(value).tolist() for key, value in fields.items()}
            add_grant(self._live.grants, fields, live_from=self._live.next_slot)
        except Exception as error:  # It would leave the flowgraph hanging.
            self._counts["rejected"] += 1
            _warn(self, self._counts["rejected"], "grant dropped", error)


def _pdu(slot: int, user: Pusch, result: TransportBlock, offset: float) -> Any:
    facts = {
        "slot": slot,
        "rnti": user.rnti,
        "harq_process": user.harq_process,
        "snr_db": result.snr_db,
        "timing_offset": result.timing_offset,
        "frequency_offset": result.frequency_offset + float(offset),
    }
    payload = list(result.payload or b"")
    return pmt.cons(pmt.to_pmt(facts), pmt.init_u8vector(len(payload), payload))
