# SPDX-License-Identifier: GPL-3.0-or-later
"""Captures of RENEWLab's Sounder, in every layout since 2019."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from . import _tones
from ._sounder_truth import SideFileName, SounderTruth
from ._trace import TraceCapture
from ._trace_file import TraceFile
from ._truth import Truth

_MODULATIONS = ("qpsk", "16qam", "64qam")


class SounderCapture(TraceCapture):
    format = "Sounder"

    def __init__(self, files: Sequence[TraceFile], cell: int) -> None:
        super().__init__(files, cell)
        tones, self._centred = _tones.read_tones(self._attributes)
        layout = self._slotted_layout(tones)
        if "OFDM_PILOT_F" not in self._attributes:
            sent = _tones.with_sent_iq_order(tones, self._some_pilots() @ [1, 1j])
            if sent is not tones:
                self.notes.append("the pilots were sent with I and Q swapped")
                layout = replace(layout, tones=sent)
        self._use_layout(layout)
        self._read_modulation()

    def _read_modulation(self) -> None:
        # For some months CL_MODULATION held the downlink's setting; the file names never did.
        named = SideFileName.parse(self._attributes.text("TX_FD_DATA_FILENAMES"))
        if named and named.modulation in _MODULATIONS:
            self.modulation = named.modulation
        elif stated := self._attributes.text("CL_MODULATION").lower():
            stated = stated if stated in _MODULATIONS else "qpsk"
            if "SLOT_SAMP_LEN" in self._attributes and not self._centred:
                self._doubtful_modulation = stated
            else:
                self.modulation = stated

    def _truth_reader(self) -> SounderTruth:
        assert self.layout is not None
        return SounderTruth(
            self._attributes, self._schedule, self.layout, self._centred, self.modulation
        )

    def _own_truth(self) -> Truth | None:
        return self._truth_reader().find(self.paths[0].parent)

    def _side_file_truth(self, paths: Sequence[Path]) -> Truth:
        return self._truth_reader().from_given_files(paths)

    def _details(self) -> dict[str, object]:
        assert self.layout is not None
        return {
            **super()._details(),
            "bin order": "centred" if self._centred else "natural",
            "pilot": "802.11" if self.layout.tones.fft_size == 64 else "Zadoff-Chu",
            "channels per client": self._attributes.integer("CL_CH_PER_RADIO", default=1),
        }
