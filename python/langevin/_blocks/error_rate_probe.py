# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts symbol errors in a running flowgraph."""

from __future__ import annotations

import threading
from collections import deque
from typing import TYPE_CHECKING

import numpy as np
import pmt
from gnuradio import gr

from .. import _native
from .._text import printable
from .capture_source import FRAME_TAG

if TYPE_CHECKING:
    from ..captures import Capture

_PORT = pmt.intern("error_rate")


class error_rate_probe(gr.sync_block):
    """Compares decided labels with the transmitted ones, one frame per item.

    in 0    decided labels      uint8 [vector][user]
    in      transmitted labels  uint8 [vector][user], unless `capture` is given
    in      valid               uint8 [user], with `use_valid`; users with 0 are not counted
    out 0   the symbol error rate of all users, a float per frame; optional

    The message port "error_rate" publishes, per frame, a dictionary with that rate and each
    user's errors and symbols. Rates are 0 while nothing has been counted.

    Args:
        num_vectors: Vectors per frame: symbols times subcarriers.
        window: Counts only so many of the latest frames; 0 counts all.
        capture: Compares with this capture's truth, for the frames of its `capture_source`.
    """

    def __init__(
        self,
        num_users: int,
        num_vectors: int,
        window: int = 0,
        use_valid: bool = False,
        capture: Capture | None = None,
    ) -> None:
        if not 1 <= num_users <= _native.max_users:
            raise ValueError(f"num_users must be from 1 to {_native.max_users}, not {num_users}")
        if not 1 <= num_vectors <= (1 << 30) // num_users:
            raise ValueError(
                f"num_vectors must be positive, up to 1 GiB a frame, not {num_vectors}"
            )
        if window < 0:
            raise ValueError(f"window must be at least 0, not {window}")
        if capture and (capture.num_users, capture.num_vectors) != (num_users, num_vectors):
            raise ValueError(
                f"the capture has {capture.num_users} users and {capture.num_vectors} vectors "
                f"per frame, not {num_users} and {num_vectors}"
            )
        labels = (np.uint8, (num_vectors * num_users,))
        ports = [labels] if capture else [labels, labels]
        ports += [(np.uint8, (num_users,))] if use_valid else []
        super().__init__("error_rate_probe", ports, gr.py_io_signature(0, 1, [np.float32]))
        self.message_port_register_out(_PORT)
        self.set_tag_propagation_policy(gr.TPP_DONT)

        self._num_users, self._window, self._use_valid = num_users, window, use_valid
        self._capture = capture
        self._reference = capture._reference() if capture else None
        if capture and not self._reference:
            gr.logger(self.alias()).warn("the capture has no truth, so nothing is counted")
        self._lock = threading.Lock()
        self._frames_seen = 0
        self._recent: deque[np.ndarray] = deque()
        self._totals = np.zeros((2, num_users), np.int64)

    def errors(self) -> list[int]:
        """Wrong symbols of each user."""
        return list(self._totals[0].tolist())

    def symbols(self) -> list[int]:
        """Counted symbols of each user."""
        return list(self._totals[1].tolist())

    def error_rate(self) -> float:
        errors, symbols = self._totals.sum(axis=1)
        return float(errors / max(symbols, 1))

    def reset(self) -> None:
        """Forgets the counts. Safe while the flowgraph runs."""
        with self._lock:
            self._recent.clear()
            self._totals = np.zeros_like(self._totals)

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        try:
            self._count(inputs, outputs)
        except Exception as error:  # It would leave the flowgraph hanging.
            gr.logger(self.alias()).error(printable(f"frames not counted: {error!r}"))
            for rates in outputs:
                rates[:] = self.error_rate()
        return len(inputs[0])

    def _count(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> None:
        for item, labels in enumerate(inputs[0]):
            decided = labels.reshape(-1, self._num_users)
            sent = self._truth(item, decided) if self._capture else inputs[1][item]
            sent = sent.reshape(decided.shape)
            counted = sent >= 0
            if self._use_valid:
                counted &= inputs[-1][item] != 0
            self._add(np.array([counted & (decided != sent), counted]).sum(axis=1))
            self._frames_seen += 1

            rate = self.error_rate()
            if outputs:
                outputs[0][item] = rate
            report = {"error_rate": rate, "errors": self.errors(), "symbols": self.symbols()}
            self.message_port_pub(_PORT, pmt.to_pmt(report))

    def _truth(self, item: int, decided: np.ndarray) -> np.ndarray:
        capture = self._capture
        if capture and self._reference:
            frame = capture.frames[self._frames_seen % len(capture.frames)]
            for tag in self.get_tags_in_window(0, item, item + 1, FRAME_TAG):
                if pmt.is_integer(tag.value) and pmt.to_long(tag.value) in capture.frames:
                    frame = pmt.to_long(tag.value)
            shape = (capture.num_symbols, capture.num_subcarriers, self._num_users)
            try:
                return self._reference.labels(frame, decided.reshape(shape))
            except Exception as error:
                gr.logger(self.alias()).error(printable(f"counting stops: {error}"))
                self._reference = None
        return np.full(decided.shape, -1)

    def _add(self, counts: np.ndarray) -> None:
        # Readers take no lock, so the totals are replaced and never changed in place.
        with self._lock:
            totals = self._totals + counts
            if self._window:
                self._recent.append(counts)
                if len(self._recent) > self._window:
                    totals -= self._recent.popleft()
            self._totals = totals
