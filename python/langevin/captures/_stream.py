# SPDX-License-Identifier: GPL-3.0-or-later
"""Continuous recordings, SigMF or raw. One pass through the synchroniser finds their frames."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from .._files import PathLike
from .._load import load_radio
from ..receiver import FrameLayout
from ..receiver._layout_file import schedule_of
from . import _limits
from ._capture import Capture, Progress
from ._mirror import MIRRORED, looks_mirrored, swap_iq
from ._sample_file import SampleFile
from ._samples import Samples

Layout = FrameLayout | PathLike
# The synchroniser listens to only a few antennas anyway.
_ANTENNAS_SEARCHED = 8
_FRAMES_PROBED = 4
_MIRRORED_PERIODS_SEARCHED = 200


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
        self.sample_type = "sc16" if all(file.fits_int16 for file in files) else "fc32"
        frame_bytes = 8 * layout.num_slots * self.num_antennas * layout.slot_len
        _limits.check_bytes("a frame", frame_bytes, _limits.MAX_FRAME_BYTES)
        if layout.frequency_domain:
            raise ValueError("frames cannot be found in a stream of spectra")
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
            self.notes.append(
                f"its files hold from {min(held)} to {max(held)} samples an antenna; "
                "they are taken to start together"
            )
        self._mirrored = False

    def _locate_frames(self, wanted: int | None, on_progress: Progress) -> None:
        self._starts = self._search(self._length, _FRAMES_PROBED, on_progress)
        found = len(self._starts)
        if not found or looks_mirrored(self.layout.tones.training, self._some_pilots()):
            self._mirrored = True
            opening = min(self._length, _MIRRORED_PERIODS_SEARCHED * self.layout.frame_len)
            found = len(self._search(self._length if found else opening, 1, on_progress))
            self.notes.append(MIRRORED)
        if not found:
            cause = self._suspicion or "are the layout and the sample rate right?"
            raise ValueError(f"no frame was found in its {self._length} samples; {cause}")
        self._starts = self._search(self._length, wanted, on_progress)
        self.num_frames, self.frames = len(self._starts), range(len(self._starts))
        periods = np.diff(self._starts) / self.layout.frame_len
        if missed := int(np.maximum(np.rint(periods) - 1, 0).sum()):
            self.notes.append(f"no frame was found in {missed} periods between the others")
        if slips := np.count_nonzero(abs(periods - np.rint(periods)) > 0.02):
            self.notes.append(
                f"{slips} frames came out of step; were samples dropped, or are frames not "
                f"{self.layout.frame_len} samples long?"
            )

    def _scouts(self) -> list[int]:
        count = min(self.num_antennas, _ANTENNAS_SEARCHED)
        return [self.antennas[i * self.num_antennas // count] for i in range(count)]

    def _search(self, length: int, wanted: int | None, on_progress: Progress) -> np.ndarray:
        load_radio()  # Only the search needs GNU Radio.
        from ._search import find_frames

        scouts = self._scouts()
        read = self._reader(scouts)
        return find_frames(
            self.layout, len(scouts), self.sample_type, read, length, wanted, on_progress
        )

    def _some_pilots(self) -> np.ndarray:
        layout, scouts = self.layout, self._scouts()
        slots = sorted({slot for slot, _ in layout.pilots})[:_ANTENNAS_SEARCHED]
        times = np.add.outer(self._starts - self._origin, [layout.slot_times[s] for s in slots])
        pilots = np.empty((times.size, len(scouts), layout.slot_len), np.complex64)
        for time, rows in zip(times.ravel().tolist(), pilots, strict=True):
            self._reader(scouts)(time, list(rows))
        return pilots.reshape(-1, layout.slot_len)

    def _reader(self, antennas: Sequence[int]) -> Callable[[int, Sequence[np.ndarray]], None]:
        """Fills one array per antenna from a time on."""

        def read(time: int, out: Sequence[np.ndarray]) -> None:
            self._samples.read_into(time, antennas, out)
            for each in out if self._mirrored else ():
                swap_iq(each)

        return read

    def _fill(self, frame: int, items: Sequence[np.ndarray]) -> None:
        read, start = self._reader(self.antennas), int(self._starts[frame]) - self._origin
        for time, slot in zip(self.layout.slot_times, items[0], strict=True):
            read(start + time, list(slot))


def describe_files(files: Sequence[SampleFile]) -> dict[str, object]:
    first = files[0]
    facts: dict[str, object] = {
        "format": "SigMF",
        "antennas": sum(file.channels for file in files),
        "sample type": first.datatype,
        "samples": sum(segment.length for segment in first.segments),
    }
    if first.carrier:
        facts["carrier (GHz)"] = first.carrier / 1e9
    if first.sample_rate:
        facts["sample rate (MHz)"] = first.sample_rate / 1e6
    return {**facts, "notes": "replay needs --layout, which the file does not hold"}
