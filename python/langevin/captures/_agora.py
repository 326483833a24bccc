# SPDX-License-Identifier: GPL-3.0-or-later
"""Captures of Agora's recorder."""

import json
from collections.abc import Sequence

import numpy as np

from ..receiver import FrameLayout
from . import _hdf5, _limits, _tones
from ._trace import TraceCapture
from ._trace_file import TraceFile
from ._truth import Truth

# Gives samples that are already in the frequency domain the cyclic prefix they never had.
_ADDED_CP = 16


class AgoraCapture(TraceCapture):
    format = "Agora"
    labelling = "gray"

    def __init__(self, files: Sequence[TraceFile], cell: int) -> None:
        super().__init__(files, cell)
        self._skipped_slots = self._attributes.integer("UL_PILOT_SLOTS", default=0)
        if not 0 <= self._skipped_slots < self._first.uplink_slots:
            raise ValueError(
                f"this is a pilot-only capture: UL_PILOT_SLOTS is {self._skipped_slots} "
                f"of {self._first.uplink_slots} uplink slots"
            )
        tones, _ = _tones.read_tones(self._attributes, has_tracking=False)
        self._stored = self._slotted_layout(tones)
        self._use_layout(self._stored)
        self._frequency_domain = bool(self._configuration().get("freq_domain_channel"))
        if self._frequency_domain:
            self.sample_type = "fc32"
            schedule = self._schedule.replace("U", "G", self._skipped_slots)
            slot_len = _ADDED_CP + tones.fft_size
            self._use_layout(
                FrameLayout.slotted(
                    schedule, tones, cp_len=_ADDED_CP, prefix=0, postfix=0, slot_len=slot_len
                )
            )
        stated = self._attributes.text("CL_MODULATION").lower()
        if stated in ("bpsk", "qpsk", "16qam", "64qam", "256qam"):
            self.modulation = stated

    def _configuration(self) -> dict[str, object]:
        try:
            configuration = json.loads(self._attributes.text("CONFIG") or "{}")
        except ValueError as error:
            raise ValueError(f"attribute CONFIG is not JSON: {error}") from error
        return configuration if isinstance(configuration, dict) else {}

    def _fill(self, frame: int, items: Sequence[np.ndarray]) -> None:
        if not self._frequency_domain:
            super()._fill(frame, items)
            return
        stored = np.empty((*items[0].shape[:2], self._stored.slot_len, 2), np.int16)
        super()._fill(frame, [stored])
        start, size = self._stored.pilots[0][1], self._stored.tones.fft_size
        bins = stored[:, :, start : start + size] @ np.array([1, 1j]) / 32768
        symbols = np.fft.ifft(np.fft.ifftshift(bins, axes=-1))
        items[0][:] = symbols.take(range(-_ADDED_CP, size), axis=-1, mode="wrap")

    def _own_truth(self) -> Truth | None:
        sent = _hdf5.dataset(self._first.group, "TxUplink")
        if sent is None:
            return None
        slots, users = self._first.uplink_slots, self.num_users
        occupied = np.flatnonzero(np.fft.fftshift(self._stored.tones.training))
        expected = (1, slots, users, 2 * len(occupied))
        if sent.shape[1:] != expected or sent.dtype.kind != "f" or self._stored.pilot_repeats > 1:
            raise ValueError(f"TxUplink has shape {list(sent.shape)}, not {[1, *expected]}")
        _limits.check_array("TxUplink", sent.shape, 4, self._first.size)
        points = sent[:, 0, self._skipped_slots :].astype(np.float32).view(np.complex64)
        data = np.searchsorted(occupied, _tones.file_data_bins(self._stored.tones, centred=True))
        return Truth("TxUplink", points[..., data].swapaxes(2, 3), len(points))

    def _details(self) -> dict[str, object]:
        return {
            **super()._details(),
            "Agora version": self._attributes.text("SOFTWARE_VERSION"),
            "known uplink slots": self._skipped_slots,
            "samples": "frequency domain" if self._frequency_domain else "time domain",
        }
