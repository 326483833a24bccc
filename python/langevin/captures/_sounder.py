# SPDX-License-Identifier: GPL-3.0-or-later
"""Captures of RENEWLab's Sounder, in every layout since 2019."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from . import _tones
from ._mirror import looks_mirrored
from ._sounder_truth import MODULATIONS, SideFileName, SounderTruth
from ._trace import TraceCapture
from ._trace_file import TraceFile
from ._truth import Truth


class SounderCapture(TraceCapture):
    format = "Sounder"

    def __init__(self, files: Sequence[TraceFile], cell: int) -> None:
        super().__init__(files, cell)
        tones, self._centred = _tones.read_tones(self._attributes)
        layout = self._slotted_layout(tones)
        if "OFDM_PILOT_F" in self._attributes:
            self._check_iq_order(tones)
        elif looks_mirrored(tones.training, self._some_pilots()):
            self.notes.append("the pilots were sent with I and Q swapped")
            layout = replace(layout, tones=_tones.with_swapped_pilot(tones))
        self._use_layout(layout)
        self._read_modulation()

    def _read_modulation(self) -> None:
        # For some months CL_MODULATION held the downlink's setting; the file names never did.
        named = SideFileName.parse(self._attributes.text("TX_FD_DATA_FILENAMES"))
        from_name = named is not None and named.modulation.upper() in MODULATIONS
        text = named.modulation if named and from_name else self._attributes.text("CL_MODULATION")
        if text in MODULATIONS:
            if from_name or self._centred or "SLOT_SAMP_LEN" not in self._attributes:
                self.modulation = text.lower()
            else:
                self._doubtful_modulation = text.lower()
        elif text.lower() == "qpsk":
            self.modulation = "qpsk"
        elif text:
            # Other writers may mean what they say, so the samples decide.
            self._doubtful_modulation = "qpsk"
            self.notes.append(f"it names the modulation {text!r:.20}, for which Sounder sends QPSK")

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
