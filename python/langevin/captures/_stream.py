# SPDX-License-Identifier: GPL-3.0-or-later
"""Continuous recordings. One pass through the synchroniser finds their frames."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._files import PathLike
from .._load import load_radio
from ..receiver import FrameLayout
from ..receiver._layout_file import schedule_of
from . import _limits
from ._acquisition import Acquisition
from ._capture import Capture, NoMoreFrames, Progress
from ._sample_file import sample_bytes
from ._samples import Samples

if TYPE_CHECKING:
    from ._search import Search

Layout = FrameLayout | PathLike
# The synchroniser listens to only a few antennas anyway.
_ANTENNAS_SEARCHED = 8
# How far the search may run ahead of the frames' reader, and how much is kept for that reader.
_LEAD_BYTES, _MOST_KEPT_BYTES = 4 << 20, 128 << 20
_PERIODS_KEPT = 11  # The opening is read several times.


def layout_from(given: Layout | None) -> FrameLayout:
    """A layout, a file of one, or a schedule on Sounder's stock grid."""
    if given is None:
        raise ValueError(
            "a continuous recording does not say where its pilots and data lie; give --layout"
        )
    if isinstance(given, FrameLayout):
        return given
    if isinstance(given, str) and given.replace(" ", "").isalpha() and not Path(given).is_file():
        return FrameLayout.slotted(schedule_of("a layout that is no file", given))
    return FrameLayout.load(given)


class StreamCapture(Capture):
    """Frame f is the f-th that was found."""

    labelling = "gray"
    layout: FrameLayout

    def __init__(self, samples: Samples, layout: FrameLayout) -> None:
        super().__init__(samples.paths, range(samples.num_antennas))
        self._samples, files = samples, samples.files
        self.format, self._suspicion = samples.format, samples.doubt
        frame_bytes = 8 * layout.num_slots * self.num_antennas * layout.slot_len
        _limits.check_bytes("a frame", frame_bytes, _limits.MAX_FRAME_BYTES)
        if layout.frequency_domain:
            raise ValueError("frames cannot be found in a stream of spectra")
        self.notes += samples.notes
        self._use_layout(layout)
        self._origin = min(layout.slot_times, default=0)
        self._span = max(layout.slot_times, default=0) + layout.slot_len - self._origin
        samples.shorten_gaps(layout.frame_len)
        self._length = samples.length
        size = sum(path.stat().st_size for path in self.paths)
        _limits.check_backed("its gaps", 4 * self._length * self.num_antennas, size)
        if self._length < self._span - layout.slot_len:
            raise ValueError(f"it has {self._length} samples, and a frame spans {self._span}")
        held = [sum(segment.length for segment in file.segments) for file in files]
        if min(held) < max(held) - layout.frame_len:
            together = "; they are taken to start together" * (not any(f.start for f in files))
            self.notes.append(
                f"its files hold from {min(held)} to {max(held)} samples an antenna{together}"
            )
        _limits.check_backed("its users' pilots", 8 * layout.num_users * layout.frame_len, size)
        widths = (file.channels * sample_bytes(file.datatype) for file in files)
        period_bytes = layout.frame_len * sum(widths)
        self._lead = 1 + _LEAD_BYTES // period_bytes
        self._kept_bytes = min(4 * _LEAD_BYTES + _PERIODS_KEPT * period_bytes, _MOST_KEPT_BYTES)
        self._starts: Sequence[int] = []
        self._ongoing: Search | None = None
        self._stop = threading.Event()
        self._step_notes: list[str] = []

    def close(self) -> None:
        if self._ongoing:
            self._ongoing.close()

    def _locate_frames(self, wanted: int | None, on_progress: Progress) -> None:
        def search(times: range, count: int) -> np.ndarray:
            with errors_only_in_log(), closing(self._search(times, lead=0)) as ongoing:
                ongoing.wait_for(count, on_progress)
            return np.array(ongoing.starts[:count])

        load_radio()  # Only the search needs GNU Radio.
        from .._blocks.guarded import errors_only_in_log

        samples = self._samples
        samples.keep_recent(self._kept_bytes)
        if Acquisition(samples, self.layout, self._scouts(), search).tune():
            self._starts = search(range(self._length), wanted or _limits.MAX_FRAMES).tolist()
        if not self._starts:
            causes = [self._suspicion, "are the layout and the sample rate right?"]
            raise ValueError(
                f"no frame was found in its {self._length} samples, nor with the carrier off by "
                f"up to a tenth of the sample rate; {'; '.join(filter(None, causes))}"
            )
        self.sample_type = "sc16" if samples.fits_int16 else "fc32"
        self.notes += samples.tuning_notes()
        self.num_frames, self.frames = len(self._starts), range(len(self._starts))
        self._note_steps()

    def _find_frames_as_read(self, chosen: slice, stop: threading.Event) -> None:
        """Searches on while the frames are read in order, so that the files are read only once.

        Until `_end_reading`, `frames` goes beyond the last one, which raises `NoMoreFrames`.
        """
        self._ongoing, self._stop = self._search(range(self._length), self._lead), stop
        self._starts = self._ongoing.starts
        self.num_frames = min(_limits.MAX_FRAMES, 2 + 2 * self._length // self.layout.slot_len)
        self.frames = range(self.num_frames)[chosen]

    def _expected_frames(self) -> int:
        periods = range(self.frames.start, self._length // self.layout.frame_len, self.frames.step)
        return max(1, min(len(self.frames), len(periods))) if self._ongoing else len(self.frames)

    def _end_reading(self, frames_read: int, is_all: bool) -> None:
        if self._ongoing:
            self._ongoing.close()
            self._ongoing = None
            self._starts = self._starts[: self.frames.stop]
            self.num_frames = len(self._starts)
            self.frames = self.frames[: frames_read + (not is_all)]
            self._note_steps()

    def _note_steps(self) -> None:
        periods = np.diff(self._starts) / self.layout.frame_len
        notes = []
        if missed := int(np.maximum(np.rint(periods) - 1, 0).sum()):
            notes.append(f"no frame was found in {missed} periods between the others")
        if slips := np.count_nonzero(abs(periods - np.rint(periods)) > 0.02):
            notes.append(
                f"{slips} frames came out of step; were samples dropped, or are frames not "
                f"{self.layout.frame_len} samples long?"
            )
        self.notes = [note for note in self.notes if note not in self._step_notes] + notes
        self._step_notes = notes

    def _scouts(self) -> list[int]:
        count = min(self.num_antennas, _ANTENNAS_SEARCHED)
        return [self.antennas[i * self.num_antennas // count] for i in range(count)]

    def _search(self, times: range, lead: int) -> Search:
        from ._search import Search

        return Search(self._samples, self.layout, self._scouts(), times, lead)

    def _give_up_if_stopped(self, done: int, total: int) -> None:
        if self._stop.is_set():
            raise NoMoreFrames

    def _fill(self, frame: int, items: Sequence[np.ndarray]) -> None:
        if self._ongoing and not self._ongoing.wait_for(frame + 1, self._give_up_if_stopped):
            raise NoMoreFrames
        if (
            self._ongoing
            and self.truth
            and not self.truth.period
            and frame >= len(self.truth.payloads)
        ):
            raise ValueError(f"it has more frames than the {len(self.truth.payloads)} of the truth")
        start = self._starts[frame] - self._origin
        for time, slot in zip(self.layout.slot_times, items[0], strict=True):
            self._samples.read_into(start + time, self.antennas, list(slot))
